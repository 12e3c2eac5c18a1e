"""How a forecast-value campaign names its runs, under the swept key `KEY`."""

KEY = "forecasts"  # no study has this key, so no ordinary sweep can
PERFECT, OWN = "perfect", "as set"
NOISY = "noisy "  # followed by the size of the error
BUT = ", perfect "  # between the name of a run and the one signal that differs from it
