"""From names and options to a resolved set-up, its policy and its cached model."""

import lazy_loader

# Release 0.1.0 had `resolve` here.
__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"resolution": ["resolve"]})
