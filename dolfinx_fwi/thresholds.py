"""The figures that decide a verdict. They were set on sound parts, measured ones among them."""

import math

# The calibration.

# Shares of the first echo's energy that a sound calibration, and a usable one, explain.
POOR_FIT, FAILED_FIT = 0.7, 0.5
# Of a scan's usual echoes: a frame with less has been dropped, or has lost its coupling.
LEAST_COUPLING = 0.4
# Of a flat echo: elements that hear less stand beyond its edge, so it is a lamination's.
BESIDE_A_LAMINATION = 0.4
# A rolled plate's texture may change the speed that the echoes' curves give by this share.
SPEED_BY_A_TEXTURE = 0.08

# Peaks.

# The chance that noise alone gives a peak anywhere in a capture's images.
FALSE_CALL_RATE = 1e-3
# Of the reference hole's echo: a peak that is weaker is noise, however far above the amplifier's.
RECORDING_LEVEL = 0.2
# Of the level that noise reaches: such a peak is looked at even where no hole should show.
UNMISTAKABLE = 4
# Of the reference hole's echo: a stronger peak that fits no shape leaves the part in doubt. The
# other views show more clutter than the main one.
DOUBT_LEVEL, DOUBT_LEVEL_IN_OTHER_VIEWS = 0.6, 1.0
# In a part of any outline, a peak of the matched filter is this many times its mean over the metal.
PEAK_OVER_THE_MEAN = 15.0
# That filter's noise at a place is no more than this times its mean about the place.
NOISE_OVER_THE_LOCAL_MEAN = 3.0
# In wavelengths: the error of a fitted face comes into focus this near to it.
ERROR_OF_A_FACE = 0.8
# A rough fit is worth a whole search if it has this share of a flaw's score. Less is asked in the
# main view, whose peaks are seldom ghosts.
PROMISING, PROMISING_IN_THE_MAIN_VIEW = 0.6, 0.3

# Flaws.

# The grain of columnar metal scatters waves off their paths, so a flaw's echoes may have as little
# as the first share of their size. The second is the weight of the prior that they have all of it.
FAINTEST_THROUGH_COLUMNS, TRUST_IN_AN_AMPLITUDE = 0.4, 0.15
# A shape is a flaw if its score is higher: its echoes' energy over that of their error.
LEAST_SCORE = 50.0
# With this score a shape is taken on trial, where an uneven wall or further flaws have yet to be
# fitted beside it.
TRIAL_SCORE = 10.0
# In wavelengths: where faces are fitted, a smaller shape is a grain or a scratch.
SMALLEST_FLAW = 0.2
# In a drawn part, the error of a flaw's fitted echoes may give a shape this share of its score.
GHOST_SHARE = 0.02
# A shape that leaves this share of its own echoes' energy unexplained has a place, but no size.
UNFIXED_SIZE = 0.5
# In standard deviations of a path's gain: what a shape leaves beyond this is no error of the model.
UNLIKELY_ERROR = 3.5
# In wavelengths: a peak this near to a flaw is a part of it, which its own search has tried.
SAME_FLAW = 0.8
# In wavelengths: cracks that come this close cannot be told apart.
ONE_CRACK = 0.25
# Of the energy of a flaw's echoes: the most that is likely to be their model's error.
FAINT_PART = 0.1
# In wavelengths: that error reaches about as far from the flaw as a pulse rings.
WITHIN_AN_ECHO = 1.5
# Shares of the stated thickness. A loss beyond the first is a flaw, which ends at the second.
WALL_LOSS, EDGE_OF_THE_LOSS = 0.1, 0.025
# Of the focused echo of a flat wall: where the wall gives less, it is not a plate's.
SILENT_WALL = 0.25
# The slope of 45°, beyond which a wall sends the array's waves downwards. A steeper one may be the
# shadow of a flaw, so flaws over a flat wall are tried as well.
STEEPEST_WALL = 1.0

# Which of two accounts is taken.

# The tolerance of a misfit is these shares of what is left above the noise and of all that is
# explained, plus so many of the noise's variances. A shape's further number must gain one.
GAIN_ON_THE_REST, GAIN_ON_ALL, GAIN_ON_NOISE = 0.04, 0.002, 25.0
# In tolerances: what a further pore must gain.
WORTH_A_PORE = 1.5
# A crack that ends within so many wavelengths of the wall must gain so many tolerances.
THIN_LIGAMENT, WORTH_A_THIN_LIGAMENT = 0.4, 2.0
# An uneven wall is taken if it leaves under these shares of what a flat one does. The second is for
# one that is plainly uneven.
WORTH_A_WALL = 0.1, 0.5
# Any crack at a toe fits a little of the model's error, so it must add this much to the likelihood.
# A crack that the model lacks may as well make the wrong drawing seem likelier by so much.
WORTH_A_CRACK = 0.02

# Intervals.

# Another shape cannot be ruled out if it is worse by less: in tolerances in a plate, and in the
# noise's variances on finite cells.
RIVAL_IN_A_PLATE, RIVAL_ON_CELLS = 2.0, 9.0
# In wavelengths: the solver's own error, and the shift that an error as strong as the echoes gives.
ERROR_IN_A_PLATE, SHIFT_BY_A_MISFIT = 0.015, 0.2
# In wavelengths at the band's top: the error of the model on finite cells, whose cracks are
# straight. Columnar metal adds the second, since its grains turn the waves from the fitted paths.
ERROR_ON_CELLS, ERROR_BY_COLUMNS = 0.12, 0.15
# Of the distance from the array: the error of a place, since the faces and the speeds trade off.
ERROR_OF_THE_SCALE = 0.008
# Of a speed that was stated and could not be fitted: its standard deviation.
UNCALIBRATED_SPEED = 0.01

# The range inspected.

# A hole is found if it echoes this many times as strongly as it must.
DETECTION_MARGIN = 1.5
# In wavelengths, by the dimension: the range reaches as far as such a hole would be found, or in a
# noisy part one that is so many times the smallest.
USUAL_SENSITIVITY, OVER_THE_BEST_SENSITIVITY = {2: 1 / 3, 3: 0.6}, 3
# In wavelengths: where no smaller hole would be found, the part does not count as inspected.
POOREST_SENSITIVITY = 2.5
# A point must lie within this angle of the normals of so many elements, or of a third of them.
STEEPEST_VIEW, ELEMENTS_IN_VIEW = math.radians(60), 8
# A beam that enters further from the normal is an angled one, which sees as far to each side.
ANGLED_BEAM = math.radians(22)

# In degrees from the through-wall direction: the tilts that a crack is likely to have.
LIKELY_TILTS = (-30, -15, 0, 15, 30)
# In wavelengths: no lower crack is promised in a plate; nor one below the second figure where all
# faces are fitted, since those take up its echoes.
LEAST_CRACK, LEAST_CRACK_AT_FITTED_FACES = 1 / 3, 0.5
# In wavelengths: a place that needs a taller crack counts as one where no height is enough.
TALLEST_CRACK = 2.0
# In wavelengths: the range inspected is that in which a crack of one of these heights would be
# found. It is the least of them which keeps this share of the range for holes, or else the last.
CRACK_SENSITIVITIES, KEPT_RANGE = (0.5, 0.75, 1.0), 0.8
# In a part of any outline, a crack is found if it echoes this many times as strongly as it must,
# and a hole if it is this many times as wide. The filter's figures take the model to be exact, and
# the faces to be known.
CRACK_MARGIN, HOLE_MARGIN = 3.0, 2.0
# Likewise for a crack at a toe that is solved whole. In an austenitic weld, whose metal is fitted
# roughly, a crack has reached only a fifth of the score that its exact echoes would give.
TOE_MARGIN = 2.4
# In wavelengths: a toe or a peak this near to the range inspected counts as within it.
EDGE_OF_THE_RANGE = 0.5
# In wavelengths: a face counts as seen where its half-width is under this.
SEEN_FACE = 0.2
# In wavelengths: the array's own waves hide what lies closer to it.
UNDER_THE_ARRAY = 1.0
# A wave speed that is stated, and not held, may be off by this share.
SPEED_TOLERANCE = 0.02

# An inversion for γ.

# A γ below this has fitted an echo, though it is no void.
FAINT_GAMMA = 0.75
# A model has rewritten the part if γ is this far from 1, outside voids, in this share of it.
GAMMA_CHANGE, REWRITTEN_SHARE = 0.15, 0.2
# In wavelengths: the round void whose echo is recorded even in data without noise, and the largest
# that may go unseen where the part counts as inspected.
RECORDED_VOID, UNSEEN_VOID = 0.05, 0.25
# The share of the sound part's own waves that a mesh may get wrong.
MESH_ERROR = 0.04
