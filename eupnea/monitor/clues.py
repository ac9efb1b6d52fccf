"""`CLUES`, the released name of `eupnea.monitor.INDIRECT_FEATURES`."""

from eupnea.monitor.indirect.features import INDIRECT_FEATURES

CLUES = INDIRECT_FEATURES
