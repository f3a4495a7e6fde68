"""From named columns or arrays to samples: which holds what, in any table or file of arrays."""
