version: v2
modules:
  - path: proto
lint:
  use: [STANDARD]
  except:
    - SERVICE_SUFFIX # The services are named Master and BufProvider.
breaking:
  use: [WIRE_JSON]
