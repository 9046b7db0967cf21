# For the Dask Kubernetes operator. Replace the image with your build of the Containerfile.
# Only those who hold the key below can connect. Make it, and delete it with the cluster:
#   (umask 077; openssl req -x509 -newkey rsa:3072 -nodes -subj /CN=hrv-sweep -days 30 \
#       -keyout key.pem -out cert.pem)
#   kubectl create secret generic hrv-sweep-key --from-file=key.pem --from-file=cert.pem
#   kubectl apply -f kubernetes.yaml
#   kubectl port-forward service/hrv-sweep-scheduler 8786
#   export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True \
#       DASK_DISTRIBUTED__COMM__TLS__CA_FILE=cert.pem \
#       DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=cert.pem \
#       DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY=key.pem
#   sweep run study.toml --out s3://bucket/study.zarr --scheduler tls://127.0.0.1:8786
# Dask's HTTP ports take no key, so they stay on loopback. The operator cannot then retire workers
# gently; a run gives the tasks of a worker that is deleted to the others.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: hrv-sweep
spec:
  worker:
    replicas: 4
    spec:
      volumes:
        - {name: key, secret: {secretName: hrv-sweep-key}}
      containers:
        - name: worker
          image: hrv-sweep:latest
          imagePullPolicy: IfNotPresent
          args: [dask, worker, "tls://hrv-sweep-scheduler:8786", --name, $(DASK_WORKER_NAME),
                 --nworkers, "4", --nthreads, "1", --tls-ca-file, /key/cert.pem,
                 --tls-cert, /key/cert.pem, --tls-key, /key/key.pem,
                 --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          volumeMounts:
            - {name: key, mountPath: /key, readOnly: true}
          envFrom:
            - secretRef:
                name: hrv-sweep-storage  # AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_ENDPOINT_URL
          resources:
            limits:
              nvidia.com/gpu: "1"
              cpu: "4"
              memory: 16Gi
  scheduler:
    spec:
      volumes:
        - {name: key, secret: {secretName: hrv-sweep-key}}
      containers:
        - name: scheduler
          image: hrv-sweep:latest
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler, --protocol, tls, --tls-ca-file, /key/cert.pem,
                 --tls-cert, /key/cert.pem, --tls-key, /key/key.pem,
                 --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          volumeMounts:
            - {name: key, mountPath: /key, readOnly: true}
          ports:
            - name: tcp-comm
              containerPort: 8786
          readinessProbe:
            tcpSocket:
              port: tcp-comm
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: hrv-sweep
        dask.org/component: scheduler
      ports:
        - name: tcp-comm
          port: 8786
          targetPort: tcp-comm
