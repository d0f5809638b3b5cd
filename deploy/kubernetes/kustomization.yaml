# kubectl apply -k. docs/deployment.md makes the namespace and the Secret.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [core.yaml, regional.yaml, stub.yaml]
images:
  - {name: tiercache, newName: registry.example.org/tiercache, newTag: 0.1.0}
