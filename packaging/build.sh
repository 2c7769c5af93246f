#!/usr/bin/env bash
# Writes the .deb, the archive, the SBOM and their checksums to a folder. It builds in a copy of the sources, with
# locked tools, so the checkout is not touched and one commit always gives the same bytes.
set -euo pipefail
shopt -s inherit_errexit

fail() {
  echo "package: error: $1" >&2
  exit 2
}

[[ $# -eq 1 && $1 != -* ]] || fail 'name one folder for the results: npm run package -- FOLDER'
[ "$(uname -sm)" = 'Linux x86_64' ] || fail "the runtime is locked for Linux on x86-64 only, and this is $(uname -sm)"
command -v micromamba >/dev/null || fail 'micromamba is missing: it fetches the Node runtime and the compiler'
root=$(cd "$(dirname "$0")/.." && pwd)
here=$root/packaging
# npm runs a script in the project's folder, and the user means their own.
out=$(cd "${INIT_CWD:-.}" && mkdir -p "$1" && cd "$1" && pwd)
"$root/scripts/debian-packages.sh" git python3 make

# Outside a checkout these two must be given.
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$root" log -1 --format=%ct)} || fail 'set SOURCE_DATE_EPOCH'
maintainer=${DEBEMAIL:+${DEBFULLNAME:-tamp-hsm maintainers} <$DEBEMAIL>}
maintainer=${maintainer:-$(git -C "$root" log -1 --format='%an <%ae>')} || fail 'set DEBEMAIL'
export SOURCE_DATE_EPOCH LC_ALL=C TZ=UTC
unset NODE_OPTIONS NODE_ENV npm_config_allow_scripts TAR_OPTIONS GZIP CFLAGS CXXFLAGS CPPFLAGS LDFLAGS
umask 022

GLIBC=2.28
version=$(node --print 'require(process.argv[1]).version' "$root/package.json")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
runtime=$work/runtime
tools=$work/tools
cross=$tools/bin/x86_64-conda-linux-gnu
# The archive's top folder, and the .deb's /usr.
tree=$work/tamp-hsm-$version-linux-x64
lib=$tree/lib/tamp-hsm
doc=$tree/share/doc/tamp-hsm

fetch_tools() {
  # OpenSSL looks for its configuration and providers under this prefix. Only root can put anything there.
  node "$here/conda.mjs" create "$here/linux-64/runtime.lock" "$runtime" --relocate-prefix /usr/lib/tamp-hsm/runtime
  node "$here/conda.mjs" create "$here/linux-64/tools.lock" "$tools"
  # This file makes the compiler write its own folder into all that it links.
  rm "$tools"/lib/gcc/*/*/specs
  PATH=$runtime/bin:$PATH
}

build_command() {
  mkdir "$work/tamp-hsm"
  cd "$work/tamp-hsm"
  cp -R "$root"/{LICENSE,package.json,package-lock.json,tsconfig.json,scripts,src} .
  npm ci --include=dev --ignore-scripts --prefer-offline --no-audit --no-fund --loglevel=error
  node scripts/bundle.mjs
  # The compiler of this machine would tie the binding to this machine's glibc.
  CC=$cross-gcc CXX=$cross-g++ npm_config_nodedir=$runtime \
    CXXFLAGS='-fstack-protector-strong -D_FORTIFY_SOURCE=2' LDFLAGS=-Wl,-z,relro,-z,now \
    node "$runtime/lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js" \
    rebuild --directory=node_modules/pkcs11js --jobs=max --loglevel=error > "$work/gyp.log" 2>&1 ||
    { cat "$work/gyp.log"; exit 1; }
  mkdir -p "$tree/share/man/man1"
  node_modules/.bin/tsx scripts/manual.ts man | gzip -9n > "$tree/share/man/man1/tamp-hsm.1.gz"
  npm pkg delete devDependencies scripts --loglevel=error
  npm prune --omit=dev --ignore-scripts --offline --no-save --no-audit --no-fund --loglevel=error
}

add_command() {
  local binding=node_modules/pkcs11js/build/Release/pkcs11.node
  mkdir -p "$lib"
  # Only what Node can load.
  find package.json dist node_modules -regextype posix-extended \
    -regex 'node_modules/(@[^/]+/)?[^/]+/(tests?|examples?|benchmarks?|docs|coverage)|.*/(\.[^/]*|pkcs11js/build)' -prune -o \
    -type f -regex '.*\.([cm]?js|json)' -print0 | xargs -0 cp --parents --no-preserve=mode --target-directory "$lib"
  mkdir -p "$(dirname "$lib/$binding")"
  "$cross-strip" --strip-unneeded -o "$lib/$binding" "$binding"
  chmod 644 "$lib/$binding"
}

add_runtime() {
  local file name to=$lib/runtime
  mkdir -p "$to"/{bin,lib}
  "$cross-strip" --strip-unneeded -o "$to/bin/node" "$runtime/bin/node"
  while read -r name _ file _; do
    [[ $file != "$runtime"/* ]] || "$cross-strip" --strip-unneeded -o "$to/lib/$name" "$file"
  done < <(ldd "$runtime/bin/node")
  shipped=("$to"/*/*)

  node "$here/private-openssl.mjs" "$to"/lib/lib{crypto,ssl,node}.so.*
  for name in crypto ssl; do
    mv "$to/lib/lib$name.so.3" "$to/lib/lib$name-tamp-hsm.so.3"
    "$tools/bin/patchelf" --set-soname "lib$name-tamp-hsm.so.3" "$to/lib/lib$name-tamp-hsm.so.3"
  done
  for file in "$to"/lib/lib{ssl,node}*; do
    "$tools/bin/patchelf" --replace-needed libcrypto.so.3 libcrypto-tamp-hsm.so.3 \
      --replace-needed libssl.so.3 libssl-tamp-hsm.so.3 "$file"
  done
  chmod 644 "$to"/lib/*
}

add_the_rest() {
  local units=$tree/lib/systemd/system config=$root/native-config
  install -D "$here/tamp-hsm" "$tree/bin/tamp-hsm"
  install "$here/reload" "$lib/reload"
  install -Dm644 -t "$units" "$here"/tamp-hsm*.{service,timer} "$config"/tamp-hsm-reload.{path,service}
  install -Dm644 "$here/sysusers.conf" "$tree/lib/sysusers.d/tamp-hsm.conf"
  install -Dm644 "$here/tmpfiles.conf" "$tree/lib/tmpfiles.d/tamp-hsm.conf"
  # Not in doc/, which small images leave out.
  install -Dm644 -t "$tree/share/tamp-hsm" "$here/config.example.yaml" "$config"/{alerts.yml,tamp-hsm-publish.*}
  install -Dm644 -t "$tree/share/tamp-hsm/drop-ins" "$config"/drop-ins/*
  install -Dm644 -t "$doc" "$root/README.md"
  install -Dm644 -t "$doc/docs" "$root"/docs/*
  install -Dm644 -t "$doc/examples" "$root"/examples/*
  gzip -9n < "$root/CHANGELOG.md" > "$doc/NEWS.gz"
  mkdir -p "$tree"/share/{bash-completion/completions,zsh/vendor-completions}
  "$tree/bin/tamp-hsm" completion bash > "$tree/share/bash-completion/completions/tamp-hsm"
  "$tree/bin/tamp-hsm" completion zsh > "$tree/share/zsh/vendor-completions/_tamp-hsm"
  npm sbom --omit=dev --sbom-format=cyclonedx --loglevel=error |
    node "$here/inventory.mjs" "$runtime" "$tools" "$doc" "${shipped[@]}"
}

check_tree() {
  local old=$tools/x86_64-conda-linux-gnu/sysroot/lib64
  if grep -rlF -e "$work" "$tree"; then fail 'those files name the folder of this build'; fi
  LD_BIND_NOW=1 "$old/ld-$GLIBC.so" --library-path "$old" "$lib/runtime/bin/node" \
    --eval 'require(process.argv[1])' "$lib/node_modules/pkcs11js" || fail "the package does not run on glibc $GLIBC"
}

write_archive() {
  tar --create --directory "$work" --format=gnu --sort=name --mtime="@$SOURCE_DATE_EPOCH" --owner=0 --group=0 \
    --numeric-owner "${tree##*/}" | gzip -n > "$work/out/${tree##*/}.tar.gz"
}

write_deb() {
  local deb=$work/deb debian_version=${version/-/\~}
  mkdir -p "$deb"/{DEBIAN,etc/tamp-hsm}
  cp -R "$tree" "$deb/usr"
  cd "$deb"
  # A copy that npm has put in /usr/local would come first on the PATH.
  sed -i 's|/usr/bin/env tamp-hsm |/usr/bin/tamp-hsm |' usr/lib/systemd/system/tamp-hsm{,-once}.service
  install -Dm644 "$here/debian/lintian-overrides" usr/share/lintian/overrides/tamp-hsm
  printf 'tamp-hsm (%s) unstable; urgency=medium\n\n  * NEWS.gz lists the changes.\n\n -- %s  %s\n' "$debian_version" \
    "$maintainer" "$(date --rfc-email --date "@$SOURCE_DATE_EPOCH")" | gzip -9n > usr/share/doc/tamp-hsm/changelog.gz
  install -t DEBIAN "$here"/debian/{postinst,prerm,postrm}
  install -m 644 -t DEBIAN "$here/debian/triggers"
  find usr -type f -print0 | sort -z | xargs -0 md5sum > DEBIAN/md5sums
  {
    printf 'Package: tamp-hsm\nVersion: %s\nMaintainer: %s\n' "$debian_version" "$maintainer"
    # du would depend on the file system.
    find usr -type f -printf '%s\n' | awk '{ size += int(($1 + 1023) / 1024) } END { print "Installed-Size: " size }'
    sed "s/@GLIBC@/$GLIBC/" "$here/debian/control"
  } > DEBIAN/control
  find . -exec touch --no-dereference --date "@$SOURCE_DATE_EPOCH" {} +
  dpkg-deb --root-owner-group -Zxz -z2 --build . "$work/out"
}

{
  fetch_tools
  build_command
  add_command
  add_runtime
  add_the_rest
  check_tree
  mkdir "$work/out"
  write_archive
  write_deb
} >&2
cd "$work/out"
cp "$doc/sbom.cdx.json" "tamp-hsm-$version.cdx.json"
sha256sum tamp-hsm* > SHA256SUMS
cp ./* "$out"
for file in *; do echo "$out/$file"; done
