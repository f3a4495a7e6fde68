"""The numbers that the numpy code and its compiled twin share. The build turns each into a C macro."""

TINY = 1e-300
"""Stands in for 0 in a logarithm or a divisor."""
NEGLIGIBLE = 1e-30
"""The same, where the quotient is multiplied further."""
LN2 = 0.6931471805599453
TABLE_STEPS = 1 << 11
"""Steps in the tables of `hil.exact.maths`. A power of two."""

# Algorithm 1
PILOT_BITS = 24
"""Floors are whole numbers of 2^-24 pilots, so that filling is integer arithmetic and a tie is a real one."""

# The prior's network
UNIT = float(1 << 14)
"""The whole number that stands for an activation of 1."""
ACTIVATION_CEILING = float(1 << 28)
MAX_FAN_IN = 1 << 10
"""With 15 bits of weight and 28 of activation, this fills the 53 bits of a float64."""
STEPS_PER_LOGIT = 1024
PROBABILITY_STEPS = 1e9
"""A power of ten, so that a probability typed into a table keeps its value."""

# The simulator's noise
NOISE_OCTAVES = 48
"""Bits of the uniform number that gives a sample's magnitude."""
NOISE_STEP_BITS = 10
"""Each octave of that number has 2^10 magnitudes in the table."""

# The bank of power profiles
FULL_AMPLITUDE = 255
"""The stored amplitude of a power profile's best beam. Every other beam is below it."""
FULL_GAIN = FULL_AMPLITUDE * FULL_AMPLITUDE
INDEX_BITS = 16
"""A search key is a squared distance, followed by a row number of this many bits."""
NEIGHBOUR_WEIGHT = float(1 << 30)
"""What the weights of all neighbours add up to, as whole numbers."""
LEAST_PROTOTYPE_WEIGHT = 64
"""Added to each prototype's weight, so that one that no neighbour has can still be drawn."""
SMOOTHED_DIVISOR = 8
"""In the flattened histogram, this many counts on similar beams weigh as much as one on the beam itself."""
DRAWS = 3
"""A hypothesis is the mean of this many prototypes, which lowers its variance where a beam has only one."""

# Blending the prior with the bank
SURPRISE_RATIO = 30.0
"""What the prior gives a beam beyond this many times the bank's probability was learnt after training."""
SURPRISED_WEIGHT = 0.95
"""The prior's weight once that excess adds up to a half."""
BLURRED_WEIGHT, BANK_BLUR_M = 0.98, 0.3
"""With a stated position error s, the prior's weight is at least 0.98 s^2 / (s^2 + 0.3^2)."""

# The posterior
STEPS_PER_NAT = 64
"""Log-likelihoods are whole numbers of this many steps to the nat."""
LEVEL_STEPS = 64
"""An SNR level, as an amplitude over the nominal one, is a whole number of 1 / 64."""
IMPOSSIBLE = -1e15
"""The log prior of a beam whose probability is 0."""
TRUSTED_BEAMS = 3.0
"""A power profile's errors repeat from beam to beam, so all beams together count as at most this many."""
LOG_ODDS_LINEAR, LOG_ODDS_SQUARE, MOST_LOG_ODDS = 1.3, 0.3, 1e6
"""ln(Phi(z) / Phi(-z)) is about 1.3 z + 0.3 z^2, for the normal distribution function Phi."""
SURELY_WEAKER = 6 * STEPS_PER_NAT
"""With these log-odds of being weaker, 2.8 deviations under the strongest, a beam is never chosen."""
RANKED = 5
"""Places of a ranking that any measure looks at."""

# The planners
CERTAIN = 1024
"""The whole number that stands for a probability of 1."""
NORMAL_STEPS = 64
NORMAL_CELLS = 8 * NORMAL_STEPS
"""The table of Phi reaches 4 standard deviations each way, with `NORMAL_STEPS` cells in each."""
PAYOFF_STEPS, DEVIATION_STEPS = 1024, 256
"""`next_beams` rounds weights and gains, and deviations of the readings, to this many steps in 1."""
REPEAT_WORTH = 0.5
"""One more share on a beam that has n is worth this times its knowledge gradient, over n."""
PAIR_DECAY = 0.18
"""Two equally likely hypotheses at a squared distance d are mistaken with probability (1 + this d)^-4."""
PAIR_LOSS_STEPS, PAIR_ERROR_ROOT = 1 << 24, 32
"""A pair's loss is in steps of 2^-24, and its error probability in steps of 32^-4."""
LEAST_LEVEL_VARIANCE = 1e-6
SLOT_CANDIDATES, SLOT_CHOICES = 12, 8
"""With three slots: how many of the likeliest beams may be probed, and how many may be chosen."""
SPLIT_PARTS = 12
"""The three slots share the pilots in twelfths."""
SLOT_EDGES = (-0.8, 0.0, 0.8, 1.6)
"""Between the bins of a slot's reading, in standard deviations of its amplitude over all hypotheses."""
SLOT_PAYOFF_STEPS = 1 << 20
