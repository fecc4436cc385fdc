# Sourced by the scripts here and by CI: where things are, and installing what is missing.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${SPANBUS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/spanbus}
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$cache/target}
export SPANBUS_TEST_DATA=${SPANBUS_TEST_DATA:-$root/../shared}
mkdir -p "$cache"
cd "$root"

# Suites that run side by side install one at a time. The turn lasts until the calling subshell ends.
wait_for_turn() { exec 8>"$cache/install.lock" && flock 8; }

# Debian packages.
need_packages() (
  wait_for_turn
  local missing=() package
  for package; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] && return
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
)

# A Python environment at $cache/venv-NAME, from a file of pins.
need_venv() (
  wait_for_turn
  local venv=$cache/venv-$1
  cmp -s "$2" "$venv/pins" && return
  python3 -m venv "$venv"
  "$venv/bin/pip" install -q -r "$2"
  install -m 644 "$2" "$venv/pins"
)

# need_conda NAME PACKAGE…: programs from conda-forge, at $cache/conda-NAME.
need_conda() (
  wait_for_turn
  local prefix=$cache/conda-$1 packages=${*:2}
  [ "$(cat "$prefix/installed" 2>/dev/null)" = "$packages" ] && return
  command -v micromamba >/dev/null || { echo "micromamba is needed to install $packages" >&2 && return 1; }
  micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "${@:2}"
  echo "$packages" >"$prefix/installed"
)

# The packages of package.json, kept in the cache and linked into the checkout.
need_node_modules() (
  command -v npm >/dev/null || need_packages nodejs npm
  wait_for_turn
  if ! cmp -s package-lock.json "$cache/js/installed"; then
    mkdir -p "$cache/js"
    cp package.json package-lock.json "$cache/js"
    (cd "$cache/js" && npm ci --ignore-scripts --no-audit --no-fund --loglevel error && cp package-lock.json installed)
  fi
  [ -e node_modules ] || ln -sfn "$cache/js/node_modules" node_modules
)

# cargo_for TARGET COMMAND…: with rustup's target if it is there or can be added. Otherwise Debian's compiler
# builds the standard library.
cargo_for() {
  if rustup target list --installed | grep -qx "$1" || timeout 20 rustup target add "$1" >/dev/null 2>&1; then
    cargo "$2" --locked --target "$1" "${@:3}"
    return
  fi
  need_packages rustc-web cargo-web rust-web-src
  local debian
  debian=$(dirname "$(dpkg -L rustc-web | grep 'bin/rustc$')")
  CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER=$(find "$(rustc --print sysroot)" -name rust-lld) \
    RUSTC_BOOTSTRAP=1 RUSTC=$debian/rustc "$debian/cargo" "$2" --locked --target "$1" -Zbuild-std=std,panic_abort "${@:3}"
}
