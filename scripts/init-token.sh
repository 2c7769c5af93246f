#!/usr/bin/env bash
set -euo pipefail

usage() {
  cat <<'USAGE'
Usage: init-token.sh DIRECTORY|PKCS11-URI --apex FILE [other options of `tamp-hsm init`]

Initialises a blank token if need be, makes a store on it, and prints the command that serves it.
A token that is in use is never wiped.

DIRECTORY   Holds a SoftHSM token, its configuration and its PINs. PINs are made up at random,
            unless TAMP_HSM_PIN, --pin-file or TAMP_HSM_SO_PIN give them.
PKCS11-URI  Names any other token. The PIN comes from the usual places, and for a blank token
            the security officer's from TAMP_HSM_SO_PIN or a prompt.

Example:
  init-token.sh /var/lib/tamp-hsm --apex apex.ta --anchors roots.pem
USAGE
}

fail() {
  echo "init-token.sh: error: $1" >&2
  exit 2
}

quoted() {
  printf "'%s'" "${1//\'/\'\\\'\'}"
}

case "${1:-}" in
  -h | --help) usage; exit 0 ;;
  '' | -*) usage >&2; exit 2 ;;
esac
where=$1
shift
[[ " $* " == *' --apex'[\ =]* ]] || fail 'an apex is needed: pass --apex FILE'

root=$(dirname "$(dirname "$(readlink -f "$0")")")
tamp_hsm=$root/dist/cli/main.js
pin_file=
pin_options=()
previous=
for argument in "$@"; do
  [ "$previous" != --pin-file ] || pin_options=(--pin-file "$argument")
  [[ $argument != --pin-file=* ]] || pin_options=(--pin-file "${argument#*=}")
  previous=$argument
done

# Keeps a PIN that is there already, as it may be the only record of it.
keep_pin() {
  [ -s "$1" ] || (umask 077 && echo "${2:-$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')}" > "$1")
}

prepare_softhsm() {
  local module candidate
  for candidate in ${SOFTHSM2_MODULE:+"$SOFTHSM2_MODULE"} /usr/lib/softhsm/libsofthsm2.so \
    /usr/lib64/pkcs11/libsofthsm2.so /usr/local/lib/softhsm/libsofthsm2.so; do
    [ ! -e "$candidate" ] || { module=$candidate; break; }
  done
  [ -n "${module:-}" ] || fail 'SoftHSM was not found: install softhsm2, or set SOFTHSM2_MODULE'

  (umask 077 && mkdir -p "$where/tokens")
  where=$(cd "$where" && pwd)
  [[ $where != *[#=$'\n']* ]] || fail "SoftHSM cannot use a path with # or = in it: $where"
  # SoftHSM never flushes. What is made in the directory inherits these flags.
  chattr +SD "$where/tokens" 2>/dev/null ||
    echo "init-token.sh: warning: $where/tokens cannot be made synchronous, so a power cut can lose changes" >&2

  if [ ! -e "$where/softhsm2.conf" ]; then
    { grep -v '^directories.tokendir' "$root/native-config/softhsm2.conf"; echo "directories.tokendir = $where/tokens"; } > "$where/softhsm2.conf"
  fi
  export SOFTHSM2_CONF=$where/softhsm2.conf
  if [ ${#pin_options[@]} -eq 0 ]; then
    keep_pin "$where/pin" "${TAMP_HSM_PIN:-}"
    pin_options=(--pin-file "$where/pin")
  fi
  if [ -z "${TAMP_HSM_SO_PIN:-}" ]; then
    keep_pin "$where/so-pin"
    officer_options=(--so-pin-file "$where/so-pin")
  fi
  uri="pkcs11:token=tamp-hsm?module-path=$module"
}

officer_options=()
if [[ ${where,,} == pkcs11:* ]]; then
  uri=$where
else
  prepare_softhsm
fi

"$tamp_hsm" init-token --token "$uri" "${pin_options[@]}" "${officer_options[@]}"
"$tamp_hsm" init --token "$uri" "${pin_options[@]}" "$@"

[ ${#pin_options[@]} -eq 0 ] || pin_file=$(realpath -s "${pin_options[1]}")
if [ "$uri" != "$where" ]; then
  {
    echo "export SOFTHSM2_CONF=$(quoted "$SOFTHSM2_CONF")"
    echo "export TAMP_HSM_TOKEN=$(quoted "$uri")"
    echo "export TAMP_HSM_PIN_FILE=$(quoted "$pin_file")"
  } > "$where/env"
  echo "init-token.sh: to use this token in a shell: . $(quoted "$where/env")" >&2
fi
echo 'init-token.sh: to serve the store:' >&2
name=$(quoted "$tamp_hsm")
[ "$(readlink -f "$(command -v tamp-hsm || true)" 2>/dev/null)" != "$tamp_hsm" ] || name=tamp-hsm
echo "${SOFTHSM2_CONF:+SOFTHSM2_CONF=$(quoted "$SOFTHSM2_CONF") }$name daemon --token $(quoted "$uri")${pin_file:+ --pin-file $(quoted "$pin_file")}"
