#!/usr/bin/env bash
# image.sh FOLDER: a Debian 12 with systemd for guest.ts to boot, as a disk, a kernel and an initrd. Needs root.
set -euo pipefail
cd "$1"
packages=(linux-image-amd64 systemd-sysv udev dbus kmod ca-certificates curl openssl nginx-light softhsm2 e2fsprogs
  libtpm2-pkcs11-1 libtpm2-pkcs11-tools libtss2-tcti-device0 tpm2-tools)

debootstrap --variant=minbase bookworm root ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
apt-config dump --format '%f "%v";%n' Acquire::http > root/etc/apt/apt.conf.d/50host
install /bin/false root/usr/sbin/policy-rc.d
unshare --mount --pid --fork --mount-proc=root/proc env DEBIAN_FRONTEND=noninteractive \
  chroot root apt-get install --yes --no-install-recommends "${packages[@]}"
rm root/usr/sbin/policy-rc.d root/var/cache/apt/archives/*.deb

mkdir root/shared
echo '127.0.0.1 localhost' > root/etc/hosts
cat > root/etc/fstab <<'END'
/dev/vda / ext4 defaults 0 1
shared /shared 9p trans=virtio,cache=none 0 0
END
# Each line on the port is a script in base64. The answer is its exit code and its output.
cat > root/usr/local/sbin/agent <<'END'
#!/bin/bash
exec 3<> /dev/virtio-ports/agent
echo '0 ' >&3
while read -r script <&3; do
  base64 -d <<< "$script" > /run/agent.sh
  HOME=/root bash -e /run/agent.sh < /dev/null > /run/agent.out 2>&1 3>&-
  echo "$? $(base64 -w0 /run/agent.out)" >&3
done
END
chmod +x root/usr/local/sbin/agent
cat > root/etc/systemd/system/agent.service <<'END'
[Unit]
After=multi-user.target
RequiresMountsFor=/shared
[Service]
ExecStart=/usr/local/sbin/agent
Restart=always
[Install]
WantedBy=graphical.target
END
systemctl --root=root enable agent.service

cp --dereference root/vmlinuz root/initrd.img .
mkfs.ext4 -q -d root disk.part 3G
rm -rf --one-file-system root
mv disk.part disk
