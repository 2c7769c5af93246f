#!/usr/bin/env bash
# The .deb on a Debian with no systemd, in WORK/root. check.sh runs this in namespaces of its own.
# The publisher is outside that root, and uses the archive.
set -euo pipefail
packages=$1
cd "$2"
root=$PWD/root
exports=/var/lib/tamp-hsm-export

fail() {
  echo "not ok: $1" >&2
  tail -n 20 ./*.log >&2
  exit 1
}
trap 'fail "line $LINENO: $BASH_COMMAND"' ERR
set -E

host() { env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin DEBIAN_FRONTEND=noninteractive "$(command -v chroot)" "$root" "$@"; }
apt_get() { host apt-get --yes "$@" >> apt.log 2>&1; }
not() { ! "$@"; }
certify() {
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -keyout "$1.key" -out "$1.pem" "${@:2}" 2>/dev/null
}
manager() { "$PWD/an archive/bin/tamp-hsm" "$@" >> manager.log 2>&1; }
publish() {
  manager publish "$@" --name prod --key publisher.key --out prod.feed
  install -m 644 prod.feed www/next
  # nginx makes its tags from the second and the size.
  sleep 1
  touch www/next
  mv www/next www/prod.feed
}
# 0 if curl on the host trusts the partner's server, and 60 if it does not.
curl_exits() {
  local code=0
  host curl --silent --output /dev/null --cacert $exports/roots.pem --capath /nonexistent https://127.0.0.1:8444/ || code=$?
  [ "$code" -eq "$1" ]
}
kept() { (cd "$root" && find etc/tamp-hsm var/lib/tamp-hsm* -type f -exec sha256sum {} + -printf '%U %m %p\n' | sort); }

serve() {
  local name
  for name in company partner first; do certify $name -subj "/CN=$name root"; done
  for name in company partner; do
    certify $name-server -subj /CN=server -CA $name.pem -CAkey $name.key \
      -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
  done
  mkdir -m 777 www www/receipts
  cat > nginx.conf <<CONF
pid $PWD/nginx.pid;
events {}
http {
  access_log off;
  client_body_temp_path $PWD/body;
  root $PWD/www;
  server {
    listen 127.0.0.1:8443 ssl;
    ssl_certificate $PWD/company-server.pem;
    ssl_certificate_key $PWD/company-server.key;
    location /receipts/ { dav_methods PUT; }
  }
  server {
    listen 127.0.0.1:8444 ssl;
    ssl_certificate $PWD/partner-server.pem;
    ssl_certificate_key $PWD/partner-server.key;
    return 204;
  }
}
CONF
  nginx -e "$PWD/nginx.log" -c "$PWD/nginx.conf"

  mkdir 'an archive'
  tar -xf "$packages"/*.tar.gz --strip-components=1 -C 'an archive'
  manager keygen --apex --out apex
  manager keygen --out publisher
  manager anchor --name CN=Publisher --key publisher.pub --may-sign update --out publisher.ta
  manager request update --key apex.key --add publisher.ta --out keys.tur
  publish first.pem --request keys.tur
}

install_package() {
  host sh -c '! command -v node && ! command -v npm && ! command -v cc && ! command -v python3'
  cp "$packages"/*.deb "$root/tmp/first.deb"
  apt_get install /tmp/first.deb
  [ -z "$(find "$root/etc/tamp-hsm" "$root/etc/systemd" -path '*tamp-hsm*' ! -type d)" ]
  [ -z "$(host dpkg --verify tamp-hsm)" ]
  [ "$(host id -u tamp-hsm)" -lt 1000 ]
  [ "$(host env PATH=/nonexistent NODE_OPTIONS=--require=/nonexistent /usr/bin/tamp-hsm --version)" = \
    "$(dpkg-deb --field "$packages"/*.deb Version | tr '~' -)" ]
  echo 'ok: it installs with no Node and no network, and starts nothing'
}

check_units() {
  local drop_in folder=$root/etc/systemd/system/tamp-hsm.service.d
  # The root has no systemd, so it borrows the targets that the units name.
  cp /lib/systemd/system/*.target "$root/usr/lib/systemd/system/"
  mkdir -p "$folder"
  : > no-drop-in
  for drop_in in no-drop-in "$root"/usr/share/tamp-hsm/drop-ins/*; do
    cat "$drop_in" > "$folder/token.conf"
    systemd-analyze verify --root="$root" --man=no tamp-hsm.service tamp-hsm-reload.{path,service} \
      tamp-hsm-once.{service,timer} > verify.log 2>&1
    not grep tamp-hsm verify.log
    # In tenths: an exposure of up to 2.5, where 10 is no sandbox.
    systemd-analyze security --root="$root" --offline=yes --threshold=25 tamp-hsm.service > security.log 2>&1
    echo "ok: the unit with ${drop_in##*/}: $(grep -o 'exposure level.*[0-9]' security.log)"
  done
  rm -r "$folder"
}

enrol() {
  cp apex.ta "$root/etc/tamp-hsm/"
  {
    sed -e 's|https://roots.example|https://127.0.0.1:8443|' -e 's/^#receipt-to/receipt-to/' \
      "$root/usr/share/tamp-hsm/config.example.yaml"
    echo 'feed-interval: 1'
  } > "$root/etc/tamp-hsm/config.yaml"
  not host tamp-hsm enroll > /dev/null 2> enroll.log
  grep -qi certificate enroll.log
  [ ! -e "$root$exports/roots.pem" ]
  cp company.pem "$root/usr/local/share/ca-certificates/company.crt"
  host update-ca-certificates > /dev/null 2>&1
  host tamp-hsm enroll > store.pem 2> enroll.log
  openssl x509 -in store.pem -noout
  [ -z "$(host find /var/lib/tamp-hsm $exports ! -user tamp-hsm)" ]
  host setpriv --reuid nobody sh -c "test -r $exports/roots.pem && ! test -x /var/lib/tamp-hsm"
  [ -n "$(ls www/receipts)" ]
  echo "ok: it enrols over HTTPS once the machine trusts the feed's server, and leaves all to the service's user"
}

follow() {
  # SoftHSM uses the system's OpenSSL, beside the runtime's own.
  host env LD_DEBUG=bindings tamp-hsm doctor --module /usr/lib/softhsm/libsofthsm2.so > /dev/null 2> bindings || true
  grep -q 'libsofthsm2.so .* to .*/libcrypto.so.3 ' bindings
  not grep -E '(libsofthsm2.so|/libcrypto.so.3) .* to .*-tamp-hsm.so' bindings
  host tamp-hsm enroll 2> enroll.log | cmp - store.pem
  host tamp-hsm list | grep 'CN=first root' > /dev/null

  curl_exits 60
  publish first.pem partner.pem
  host tamp-hsm daemon --once 2> once.log
  curl_exits 0
  publish first.pem --max-removals 1
  host tamp-hsm daemon --once 2> once.log
  curl_exits 60
  not host /usr/lib/tamp-hsm/reload 2> reload.log
  grep -q 'enable --now tamp-hsm-reload.path' reload.log
  echo 'ok: curl trusts a new root, and then loses it'
}

purge() {
  local before
  systemctl --quiet --root="$root" enable tamp-hsm.service
  apt_get remove tamp-hsm
  before=$(kept)
  apt_get purge tamp-hsm
  [ "$(kept)" = "$before" ]
  [ -z "$(find "$root/usr" "$root/etc/systemd" -name '*tamp-hsm*')" ]
  apt_get install /tmp/first.deb
  host tamp-hsm enroll 2> enroll.log | cmp - store.pem
  echo 'ok: purging keeps the token, its PIN and the exports'
}

ip link set lo up
mount --bind "$root" "$root"
mount -t proc proc "$root/proc"
serve
install_package
check_units
enrol
follow
purge
