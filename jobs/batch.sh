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
read -r -a launcher <<<"$LCMPI_LAUNCHER"

if [ ! -x "$LCMPI_PYTHON" ]; then
    echo "lcmpi: error: $LCMPI_PYTHON is missing; run $LCMPI_ROOT/jobs/setup.sh first" >&2
    exit 2
fi

# launch RANKS COMMAND [OPTIONS]: become the launcher.
launch() {
    exec "${launcher[@]}" -n "$1" "$LCMPI_PYTHON" -m "lcmpi.$2" "${@:3}"
}

# run_and_requeue COMMAND [OPTIONS]: on SIGUSR1, let the run checkpoint, and requeue the job.
run_and_requeue() {
    local restarts=${SLURM_RESTART_COUNT:-0} resume=(--resume) signalled="" child status=0
    # --overwrite asks for a fresh start, but only the first time.
    if [ "$restarts" = 0 ] && [[ " $* " == *" --overwrite "* ]]; then resume=(); fi

    launch "${SLURM_NTASKS:-1}" "$@" ${resume[@]+"${resume[@]}"} &
    child=$!
    trap 'signalled=yes; kill -USR1 "$child" 2>/dev/null || true' USR1
    trap : TERM # SLURM sends this to the ranks as well; stay until they have saved their work
    # A signal ends `wait` early, so wait again until the launcher is really gone.
    while :; do
        wait "$child" && status=0 || status=$?
        kill -0 "$child" 2>/dev/null || break
    done

    # 75 is a clean stop. Above 128, the signal came before lcmpi could listen for it.
    if [ -n "$signalled" ] && { [ "$status" = 75 ] || [ "$status" -gt 128 ]; }; then
        if [ "$restarts" -lt "$LCMPI_MAX_REQUEUES" ]; then
            echo "lcmpi: requeueing job $SLURM_JOB_ID" >&2
            scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
        else
            echo "lcmpi: requeued $restarts times already; submit the job again to go on" >&2
        fi
    fi
    return "$status"
}
