version: "2"

run:
  build-tags: [vm, slow, reproduce]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - makezero
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    # cmd → internal/{experiment,measure,ops} → agent, pktgen → loader → internal/node → internal/base → ndn.
    # Each rule denies the whole module, and allows what stands below. Tests may import anything.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ["${base-path}/internal/base/**", "${base-path}/internal/netlab/**", "${base-path}/bpf/**", "!$test"]
          deny: &module
            - {pkg: github.com/utilcache/utilcache/, desc: imports go only down the layers in .golangci.yml}
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/ndn
        ndn:
          list-mode: lax
          files: ["${base-path}/ndn/**", "!$test"]
          deny: *module
        loader-and-node:
          list-mode: lax
          files: ["${base-path}/loader/**", "${base-path}/internal/node/**", "!$test"]
          deny: *module
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/internal/node/
            - github.com/utilcache/utilcache/bpf$
            - github.com/utilcache/utilcache/ndn$
        agent-and-pktgen:
          list-mode: lax
          files: ["${base-path}/agent/**", "${base-path}/pktgen/**", "!$test"]
          deny: *module
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/internal/node/
            - github.com/utilcache/utilcache/loader$
            - github.com/utilcache/utilcache/ndn$
        experiment:
          list-mode: lax
          files: ["${base-path}/internal/experiment/**", "!$test"]
          deny: *module
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/internal/node/
            - github.com/utilcache/utilcache/loader$
            - github.com/utilcache/utilcache/ndn$
            - github.com/utilcache/utilcache/agent$
            - github.com/utilcache/utilcache/pktgen$
            - github.com/utilcache/utilcache/internal/netlab$
            - github.com/utilcache/utilcache/internal/experiment/
        measure:
          list-mode: lax
          files: ["${base-path}/internal/measure/**", "!$test"]
          deny: *module
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/internal/node/
            - github.com/utilcache/utilcache/loader$
            - github.com/utilcache/utilcache/ndn$
            - github.com/utilcache/utilcache/agent$
            - github.com/utilcache/utilcache/pktgen$
            - github.com/utilcache/utilcache/internal/netlab$
            - github.com/utilcache/utilcache/internal/measure/
        ops:
          list-mode: lax
          files: ["${base-path}/internal/ops/**", "!$test"]
          deny: *module
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/internal/node/
            - github.com/utilcache/utilcache/loader$
            - github.com/utilcache/utilcache/ndn$
            - github.com/utilcache/utilcache/agent$
            - github.com/utilcache/utilcache/pktgen$
            - github.com/utilcache/utilcache/internal/netlab$
            - github.com/utilcache/utilcache/internal/ops/
        cmd:
          list-mode: lax
          files: ["${base-path}/cmd/**", "!$test"]
          deny: *module
          allow:
            - github.com/utilcache/utilcache/internal/base/
            - github.com/utilcache/utilcache/internal/node/
            - github.com/utilcache/utilcache/loader$
            - github.com/utilcache/utilcache/ndn$
            - github.com/utilcache/utilcache/agent$
            - github.com/utilcache/utilcache/pktgen$
            - github.com/utilcache/utilcache/internal/experiment/
            - github.com/utilcache/utilcache/internal/measure/
            - github.com/utilcache/utilcache/internal/ops/
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # Nearly every Close here releases a descriptor and has nothing to flush.
      - linters: [errcheck]
        text: 'Error return value of `.*\.Close` is not checked'

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [github.com/utilcache/utilcache]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
