# Sourced by the other scripts. `prepare [EXTRA]` makes sure that .venv holds the package and that extra.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

find_python() {
  local candidate
  for candidate in ${PYTHON:-python3 python python3.14 python3.13 python3.12 python3.11}; do
    if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "queuecheck needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
  return 2
}

prepare() {
  local extra=${1:-} python wanted
  local stamp=$venv/installed-${extra:-base}
  # The path is part of the stamp because a virtual environment does not survive a move.
  wanted="$root $(cksum <"$root/pyproject.toml")"
  [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
  echo "Installing queuecheck${extra:+[$extra]} into .venv; this happens once." >&2
  if [[ ! -f $venv/location || $(<"$venv/location") != "$root" ]]; then
    python=$(find_python)
    "$python" -m venv --clear "$venv" >&2
    echo "$root" >"$venv/location"
  fi
  "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root${extra:+[$extra]}" >&2
  # pip does this for all but an editable package, whose every start is slow where Python may not write bytecode.
  "$venv/bin/python" -m compileall -q "$root"/{app,model,sim,analytic,validation,planning} >&2
  echo "$wanted" >"$stamp"
  echo "$wanted" >"$venv/installed-base"
}
