# Links and classes for `tailgate serve --config examples/tailgate.yaml`.
# Each entry is the body of PUT /v1/links/{name} or PUT /v1/classes/{name}.
# A bare number is in cells, seconds, or cells per second.

links:
  trunk-1:
    capacity: OC-3
    target: {kind: queue, buffer: 600, probability: 1e-9}
    policy: effective_bandwidth
  trunk-2:
    capacity: 45 Mbit/s
    target: {kind: delay, delay: 10 ms, probability: 1e-6}
    policy: certified
  access-1:
    capacity: 1.536 Mbit/s
    target: {kind: queue, buffer: 0, probability: 1e-9}
    policy: peak_rate

classes:
  # Speech with its silences suppressed.
  voice:
    source: {kind: on_off, peak_rate: 170, mean_on: 352 ms, mean_off: 650 ms}
  # An emulated circuit: 24 of them fill access-1 exactly.
  circuit:
    source: {kind: constant, rate: 64 kbit/s}
  # Video that moves between quiet, ordinary and busy scenes.
  video:
    source:
      kind: markov_fluid
      generator: [[-2, 2, 0], [1, -2, 1], [0, 4, -4]]
      rates: [1 Mbit/s, 2.5 Mbit/s, 6 Mbit/s]
  # Data known only by its traffic contract.
  data:
    source:
      kind: leaky_bucket
      peak_rate: 10 Mbit/s
      sustained_rate: 500 kbit/s
      max_burst: 100
