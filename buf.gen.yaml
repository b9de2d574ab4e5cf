version: v2
clean: true
inputs:
  - directory: proto
  - directory: src/protocol/standard
plugins:
  - local: [node, node_modules/ts-proto/protoc-gen-ts_proto]
    out: src/protocol/gen
    strategy: all
    opt:
      - outputServices=generic-definitions
      - outputJsonMethods=false
      - importSuffix=.js
      - removeEnumPrefix=true
      - unrecognizedEnum=false
      - useExactTypes=false
      - exportCommonSymbols=false
      - annotateFilesWithVersion=false
