# UNTESTED: this has never been run on Kubernetes. Check it against your version of KubeRay.
#
# Build an image with Python 3.11 and `pip install . "ray[default]"` from a clone of rlamech, and
# put its name in place of YOUR_IMAGE. The claim holds the scenario and the run folder, so that a
# job which is started again resumes. Workers need no files.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rlamech-audit
spec:
  entrypoint: >-
    rlamech audit /runs/scenario.toml --out /runs/audit --budget 2000000000
    --ray-address auto --workers 32 --patience 600
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # keeps workers off the node that runs the driver
      template:
        spec:
          containers:
            - name: head
              image: YOUR_IMAGE
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: runs, mountPath: /runs}
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: rlamech-runs}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: YOUR_IMAGE
                resources:
                  limits: {cpu: "8", memory: 16Gi}
