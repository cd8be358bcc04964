version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  # Its names are the gRPC standard's.
  ignore: [proto/grpc]
breaking:
  use: [FILE]
