# Copy this to /etc/tamp-hsm/config.yaml, with the apex's anchor beside it, and set the feed. Then, as root:
#   tamp-hsm enroll > store.pem
#   systemctl enable --now tamp-hsm
# A key is the long name of a flag in tamp-hsm(1). A relative path starts at this file's folder.

# enroll makes a SoftHSM token and its PIN here.
softhsm: /var/lib/tamp-hsm
# Better, where there is a TPM: it holds the store's key, and an older disk is refused. Use this line in its place.
#tpm: /var/lib/tamp-hsm
# For any other token, name it instead, and give the unit its drop-in from /usr/share/tamp-hsm/drop-ins.
#token: pkcs11:token=anchors?module-path=/opt/hsm/libpkcs11.so
#pin-file: pin

apex: apex.ta
feed: https://roots.example/prod.feed
feed-name: prod
# The feed's server may also be under a root of this set of the store, so that the feed can bring its next CA.
ca-set: default
#receipt-to: https://roots.example/receipts/{store}
listen: none

# The unit lets the daemon write to this folder. For another, add ReadWritePaths= with `systemctl edit tamp-hsm`.
exports:
  - {
      format: pem-bundle,
      path: /var/lib/tamp-hsm-export/roots.pem,
      embed-constraints: true,
      embed-distrust: true,
    }

# A server goes on trusting a removed root until it is reloaded. This reloads those that tamp-hsm-reload.service
# names. First run `systemctl enable --now tamp-hsm-reload.path`.
#on-change: /usr/lib/tamp-hsm/reload
