version: 1
notes: |
  The paper's Table II: miss probability for 1 to 4 candidates at its first location.
  The policy's confidence is one minus the paper's estimate.
array:
  elements: 256
scenario:
  kind: table
prior:
  table:
    - {position: [10, 10], beams: {1: 0.7, 2: 0.1, 3: 0.1, 4: 0.1}}
policy: hil.sweep.fixed_size:FixedSize
budget: 256
snr_db: -14
snr_reference: channel
trials: 100000
sweep:
  snr_db: [-18, -16, -14, -12, -10, -8]
  variants:
    S = 1: {"policy_options.hil.sweep.fixed_size:FixedSize.size": 1}
    S = 2: {"policy_options.hil.sweep.fixed_size:FixedSize.size": 2}
    S = 3: {"policy_options.hil.sweep.fixed_size:FixedSize.size": 3}
    S = 4: {"policy_options.hil.sweep.fixed_size:FixedSize.size": 4}
