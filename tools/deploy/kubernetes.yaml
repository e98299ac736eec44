# Workers for a hub that runs elsewhere. Put in your image and the hub's address, and first run:
#   kubectl create secret generic inkstream-keys --from-file=keys/hub.key --from-file=keys/client.key_secret
apiVersion: apps/v1
kind: Deployment
metadata:
  name: inkstream-worker
spec:
  replicas: 4
  selector:
    matchLabels: {app: inkstream-worker}
  template:
    metadata:
      labels: {app: inkstream-worker}
    spec:
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      containers:
        - name: worker
          image: inkstream
          imagePullPolicy: IfNotPresent
          args: [worker, --hub, "tcp://hub:5555", --keys, /keys]
          resources:
            requests: {cpu: "1", memory: 400Mi}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
      volumes:
        - name: keys
          secret: {secretName: inkstream-keys, defaultMode: 0440}
---
# This job fails while a camera or a node is unwell. It is no probe, since restarting a worker mends no camera.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: inkstream-check
spec:
  schedule: "* * * * *"
  jobTemplate:
    spec:
      backoffLimit: 0
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: check
              image: inkstream
              imagePullPolicy: IfNotPresent
              args: [status, --check, --hub, "tcp://hub:5555", --keys, /keys]
              volumeMounts:
                - {name: keys, mountPath: /keys, readOnly: true}
          volumes:
            - name: keys
              secret: {secretName: inkstream-keys, defaultMode: 0440}
