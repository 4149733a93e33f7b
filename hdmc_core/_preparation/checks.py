"""The checks that several steps share, with each other or with the readers and `predict`."""

from hdmc_core._util.doubts import Bearing, Check, Topic

SHALLOW_LIBRARY = Check(
    "shallow-library",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="A sample has far fewer reads or cells than the others, and so is noisy.",
    harmless="It is not an outlier, and the result holds without it.",
    action="Leave it out with --exclude, or add up a library's runs with --sum.",
)
FEATURES_DROPPED = Check(
    "features-dropped",
    Topic.INPUT,
    Bearing.LIST,
    meaning="Many features were left out, as they are often missing or absent from a matrix.",
    harmless="Those features are not of interest.",
    action="Relax --max-missing or --min-count, or give the matrices the same ids.",
)
MISSING_VALUES = Check(
    "missing-values",
    Topic.SAMPLES,
    Bearing.LIST,
    meaning="Some samples lack most values, or a long table lacks rows.",
    harmless="Those samples are expected to hold little, and what is absent was not measured.",
    action="Leave out failed samples with --exclude, or write the zeros that are meant.",
)
UNCERTAIN_SCALE = Check(
    "uncertain-scale",
    Topic.NORMALISATION,
    Bearing.LIST,
    meaning="The values may be on another scale than the one that was assumed.",
    harmless="The transform that the report names suits your data.",
    action="Say what the values are with --transform.",
)
GLOBAL_SHIFT = Check(
    "global-shift",
    Topic.NORMALISATION,
    Bearing.LIST,
    meaning="Many features, or the spike-ins, shift one way, so the normalisation is in doubt.",
    harmless="You know the shift's cause, and the normalisation suits it.",
    action="Normalise on invariant features with --controls, if you know any.",
)
OPTION_NOT_APPLIED = Check(
    "option-not-applied",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="An option was not applied as it was given, or only in part.",
    harmless="What the message says was done is what you meant.",
    action="Correct the option, or remove it.",
)
BATCH_LACKS_FEATURES = Check(
    "batch-lacks-features",
    Topic.INPUT,
    Bearing.ASIDE,
    meaning="The new samples lack features or values that the classifier uses.",
    harmless="Few are lacking, and none is in the signature.",
    action="Quantify the new samples as the run's were, with the same feature ids.",
)
UNLIKE_TRAINING_SAMPLES = Check(
    "unlike-training-samples",
    Topic.SAMPLES,
    Bearing.ASIDE,
    meaning="The new samples may differ from the run's in scale, depth or kind.",
    harmless="Samples of known group in the same batch are predicted correctly.",
    action="Give values processed as the run's input was, or distrust these predictions.",
)
