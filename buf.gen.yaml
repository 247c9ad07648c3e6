version: v2
clean: true
plugins:
  - local: node_modules/.bin/protoc-gen-ts_proto
    out: packages/protocol/gen
    opt:
      - env=node
      - useOptionals=messages
      - forceLong=number
      - outputServices=grpc-js
      - outputJsonMethods=false
      - outputPartialMethods=false
      - exportCommonSymbols=false
      - unrecognizedEnum=false
      - annotateFilesWithVersion=false
      - esModuleInterop=true
