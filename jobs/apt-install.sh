#!/usr/bin/env bash
# Install those of the named Debian packages that are missing.
# With --no-password first, give up where sudo would have to ask for one.
set -euo pipefail

sudo=(sudo)
if [ "${1:-}" = --no-password ]; then
    sudo+=(--non-interactive)
    shift
fi

missing=()
for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null || ! "${sudo[@]}" apt-get --version >/dev/null; then
        echo "setup: installing ${missing[*]} needs root." \
            "docs/installation.md has the routes that do not." >&2
        exit 2
    fi
    as_root=("${sudo[@]}")
fi
echo "setup: installing ${missing[*]}" >&2
"${as_root[@]}" apt-get update -qq >&2
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
