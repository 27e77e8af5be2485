"""The figures that decide a verdict. They were set on sound parts, measured ones among them."""

# The chance that noise alone gives a peak anywhere in a capture's views.
FALSE_CALL_RATE = 1e-3
# Of the reference hole's echo: a peak that is weaker is noise, however far above the amplifier's.
RECORDING_LEVEL = 0.2
# A shape is a flaw if its score is higher: its echoes' energy over that of their error.
LEAST_SCORE = 50.0
# With this score a shape is taken on trial, where an uneven wall or further flaws have yet to be
# fitted beside it.
TRIAL_SCORE = 10.0
# Of the reference hole's echo: a stronger peak that fits no shape leaves the part in doubt. The
# other views show more clutter than the main one.
DOUBT_LEVEL, DOUBT_LEVEL_IN_OTHER_VIEWS = 0.6, 1.0
# In wavelengths: where no smaller hole would be found, the part does not count as inspected.
POOREST_SENSITIVITY = 2.5
# A peak that fits no shape comes from within a wedge if it focuses this many times as well there.
SHARPER_IN_THE_WEDGE = 1.4
# In standard deviations of a path's gain: what a shape leaves beyond this is no error of the model.
UNLIKELY_ERROR = 3.5
