# An experiment. Any key can also be given on the command line: --set array.elements=16
# Paths count from this file.
version: 1
name: my-experiment
notes: ""

# Where a simulation's channels come from. Real radios ignore this.
scenario:
  kind: street            # or drive, saleh-valenzuela, table, dataset
  # kind: dataset         # replays the test scenes of anything that `hil data` reads
  # path: my-data.csv
  gps_error_m: 0

# What is known about the best beam at each position.
prior:
  model: street.model     # from `hil train DATASET --out MODEL`
  # adaptation:
  #   method: bandit      # keeps learning when the surroundings change

# Unset, the array is the profile's, or else the one that the model was trained for.
# array:
#   elements: 64
#   rows: 1
#   oversampling: 1
#   codebook: beams.npy   # your own weights, or `patterns` for measured gains
# ue_array: {elements: 16}   # policies then choose among pairs of beams

policy: prior-aware       # `hil list` shows the others; yours is file.py:Class
budget: 256               # pilots for each alignment
compress: true            # send the repetition counts to the UE as a fitted line

snr_db: -14               # of one pilot, on the best beam
snr_spread_db: 0          # how far the true SNR strays from it
snr_source: configured    # on real radios, `estimated` takes it from the pilots

trials: 1000
# in_order: true          # play drives, for the policy `track`; the scenario `street` has none
seed: 0

# What `hil sweep` compares.
sweep:
  policies: [prior-aware, top-2, bayes]
  snr_db: [-20, -14, -8, -2]

# For roles on several hosts: `hil keys`, then `hil controller`, `hil frontend` and `hil ue`.
# link:
#   frontend: tcp://base-station:5701
#   ue: tcp://handset:5702
#   keys: keys
#   allowed_clients: [controller]
