# Sourced by the SLURM scripts: starts lcmpi, and carries a job across its time limit.
site=$(dirname "${BASH_SOURCE[0]}")/site.sh
if [ -s "$site" ] && ! LC_ALL=C grep -Iq '' "$site"; then
    echo "lcmpi: error: $site is not plain text; save it as UTF-8" >&2
    exit 2
fi
# An editor on Windows may have left a byte-order mark and carriage returns in the settings.
eval "$(sed $'1s/^\xef\xbb\xbf//; s/\r$//' "$site" | tr '\r' '\n')"
: "${LCMPI_LAUNCHER:=mpirun}" "${LCMPI_MAX_REQUEUES:=20}"
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
prefer_own_mpirun
read -r -a launcher <<<"$LCMPI_LAUNCHER"

if [ ! -x "$LCMPI_PYTHON" ]; then
    echo "lcmpi: error: $LCMPI_PYTHON is missing; run $LCMPI_ROOT/jobs/setup.sh first" >&2
    exit 2
fi

# srun must pass this environment on, and must end the job when one of its ranks dies.
export SLURM_EXPORT_ENV=ALL SLURM_KILL_BAD_EXIT=1

# The number of tasks in this job. With --nodes alone, SLURM gives only a list such as 4(x3),2.
tasks() {
    local list=${SLURM_NTASKS:-${SLURM_TASKS_PER_NODE:-1}}
    list=${list//(x/*} list=${list//)/}
    echo $((${list//,/+}))
}

# launch RANKS COMMAND [OPTIONS]: become the launcher.
launch() {
    exec "${launcher[@]}" -n "$1" "$LCMPI_PYTHON" -m "lcmpi.$2" "${@:3}"
}

# run_and_requeue COMMAND [OPTIONS]: on SIGUSR1, let the run checkpoint, and requeue the job.
run_and_requeue() {
    local restarts=${SLURM_RESTART_COUNT:-0} resume=(--resume) signalled="" stopped="" status=0
    local child folder=$PWD
    # --overwrite asks for a fresh start, but only the first time.
    if [ "$restarts" = 0 ] && [[ " $* " == *" --overwrite "* ]]; then resume=(); fi
    if [ -z "${SLURM_NTASKS:-}" ] && [ "$(tasks)" = 1 ]; then
        echo "lcmpi: warning: this job has one task; give sbatch --ntasks for more" >&2
    fi

    # Some launchers die of SIGUSR1, so the warning goes to the ranks as a file.
    [ -w "$folder" ] || folder=${TMPDIR:-/tmp}
    export LCMPI_STOP_FILE=$folder/.lcmpi-stop-${SLURM_JOB_ID:-0}-$restarts-$$
    trap 'signalled=yes; touch "$LCMPI_STOP_FILE" || kill -USR1 "$child" || true' USR1
    trap : TERM # SLURM sends this to the ranks as well; stay until they have saved their work
    (
        trap '' USR1
        launch "$(tasks)" "$@" ${resume[@]+"${resume[@]}"}
    ) &
    child=$!
    # A signal ends `wait` early, so wait again until the launcher is really gone.
    while :; do
        wait "$child" && status=0 || status=$?
        kill -0 "$child" 2>/dev/null || break
    done

    # A clean stop has status 75, and lcmpi also answers in the file, for launchers that change it.
    # Above 128, the time ran out first.
    if [ -s "$LCMPI_STOP_FILE" ] || [ "$status" = 75 ] || [ "$status" -gt 128 ]; then stopped=yes; fi
    rm -f "$LCMPI_STOP_FILE"
    if [ -n "$signalled" ] && [ -n "$stopped" ] && [ "$status" != 0 ]; then
        if [ "$restarts" -lt "$LCMPI_MAX_REQUEUES" ]; then
            echo "lcmpi: requeueing job $SLURM_JOB_ID" >&2
            scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
        else
            echo "lcmpi: requeued $restarts times already; submit the job again to go on" >&2
        fi
    fi
    return "$status"
}
