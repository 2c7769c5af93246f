#!/usr/bin/env bash
# Plays the partner of the README: a CA that has certified one server of its own, and one that is not its to name.
set -euo pipefail
cd "$(dirname "$0")/../.dev"
port=${TAMP_HSM_DEMO_PORT:-8443}

certify() {
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30 -keyout "$1.key" -out "$1.pem" "${@:2}" 2>/dev/null
}

if [ ! -s partner.pem ]; then
  certify partner -subj '/CN=Partner root'
  for host in shop.partner.localhost bank.localhost; do
    certify "$host" -subj "/CN=$host" -CA partner.pem -CAkey partner.key \
      -addext "subjectAltName=DNS:$host" -addext basicConstraints=CA:FALSE
  done
  mkdir -p www
  echo hello > www/hello
fi

cd www
timeout 600 openssl s_server -quiet -WWW -accept "127.0.0.1:$port" \
  -cert ../shop.partner.localhost.pem -key ../shop.partner.localhost.key \
  -servername bank.localhost -cert2 ../bank.localhost.pem -key2 ../bank.localhost.key </dev/null >/dev/null 2>&1 &
echo $! > ../partner.pid
echo "for ten minutes, port $port serves two hosts that .dev/partner.pem has certified"
