# A KubeRay job. It follows KubeRay's documentation, but has never been run on Kubernetes.
#
# Put the name of your image in place of YOUR_IMAGE. The image needs:
#   - Python 3.11 or later, and `pip install . "ray[default]"` from a clone of rlamech. KubeRay
#     submits the job through Ray's dashboard, which that extra provides.
#   - bash and wget, which the probes of many versions of KubeRay call. Slim images have no wget,
#     and their pods then never become ready.
#
# The claim holds the scenario and the run folder, so a job that is started again resumes.
# Workers need no files.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rlamech-audit
spec:
  entrypoint: >-
    rlamech audit /runs/scenario.toml --out /runs/audit --budget 2000000000
    --ray-address auto --workers 32 --patience 600
  # Without this, a job that loses its head is not tried again. Each try gets a new cluster.
  backoffLimit: 3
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
