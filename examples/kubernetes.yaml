# Keeps the ConfigMap `roots` current from a feed. docs/containers.md says how to apply it.
#
# Set FEED and the image. The image needs sh, kubectl, tamp-hsm, and the root of the feed's server.
# A pod mounts the ConfigMap as a folder, in its own namespace:
#   volumes: [{ name: roots, configMap: { name: roots } }]
#   volumeMounts: [{ name: roots, mountPath: /etc/ssl/certs, readOnly: true }]
#   env: [{ name: SSL_CERT_FILE, value: /etc/ssl/certs/roots.pem }]

# It is made here, as RBAC cannot limit `create` to one name. Applying this file again keeps its data.
apiVersion: v1
kind: ConfigMap
metadata: { name: roots }
---
apiVersion: v1
kind: ServiceAccount
metadata: { name: tamp-hsm }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: { name: tamp-hsm }
rules:
  - { apiGroups: [''], resources: [configmaps], resourceNames: [roots], verbs: [get, patch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: { name: tamp-hsm }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: tamp-hsm }
subjects: [{ kind: ServiceAccount, name: tamp-hsm }]
---
apiVersion: batch/v1
kind: CronJob
metadata: { name: tamp-hsm }
spec:
  schedule: '*/5 * * * *'
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 0
      activeDeadlineSeconds: 240
      template:
        spec:
          serviceAccountName: tamp-hsm
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            runAsUser: 65534
            runAsGroup: 65534
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: export
              image: registry.example/tamp-hsm-kubectl
              env:
                - { name: FEED, value: 'https://roots.example/prod.feed' }
                - { name: HOME, value: /scratch }
              workingDir: /scratch
              # With -e and no pipe, a failed export ends the job before the ConfigMap is touched.
              command:
                - sh
                - -ec
                - |
                  tamp-hsm export --from-feed "$FEED" --apex /apex/apex.ta --feed-name prod \
                    --format pem-bundle --embed-constraints --embed-distrust --out roots.pem
                  kubectl create configmap roots --from-file roots.pem --dry-run=client --output json > patch.json
                  kubectl patch configmap roots --type merge --patch-file patch.json
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: apex, mountPath: /apex, readOnly: true }
                - { name: scratch, mountPath: /scratch }
          volumes:
            - { name: apex, configMap: { name: tamp-hsm-apex } }
            - { name: scratch, emptyDir: {} }
