"""The inverse problem for one set of channels and one shape of noise."""

from functools import cached_property

from headfem.core.arrays import Floats
from headfem.imaging.space import ImageSpace
from headfem.inverse.noise import Moments
from headfem.inverse.parameter import Choice, choose_parameter, log_likelihood
from headfem.inverse.spectrum import Spectrum
from headfem.inverse.uncertainty import standard_deviation, unseen_variance
from headfem.sensors.channel_model import ChannelModel

# The gain in log likelihood per electrode for which a rougher prior replaces the smoothest.
# Near a tie the smoothest is the safer: it amplifies less noise.
_MARGIN = 0.03


class Problem[I]:
    """y = A x + noise. Its decompositions serve all data with these channels and this whitener."""

    def __init__(self, space: ImageSpace[I], channels: ChannelModel, whitener: Floats) -> None:
        self.space = space
        self.channels = channels
        self.gain = channels.gain(space.gain)  # A (components, unknowns)
        self._whitener = whitener
        self._spectra: dict[str, Spectrum] = {}

    def spectrum(self, penalty: str) -> Spectrum:
        """The decomposition under the prior of a penalty."""
        if penalty not in self._spectra:
            cross_covariance = self.space.cross_covariance(penalty, self.channels)
            self._spectra[penalty] = Spectrum.of(self.gain, cross_covariance, self._whitener)
        return self._spectra[penalty]

    def likely_penalty(self, data: Moments, variance: float | None) -> str:
        """The smoothest penalty, unless the data clearly hold finer detail than its prior allows.

        Shallow sources do, and the smoothest prior's likelihood would take that detail for noise.
        """
        smoothest, *rougher = self.space.smooth_penalties
        if not rougher:
            return smoothest

        def evidence(penalty: str) -> float:
            spectrum = self.spectrum(penalty)
            return log_likelihood(spectrum.values, spectrum.power(data.second), variance)

        best = max(rougher, key=evidence)
        margin = _MARGIN * len(self.channels.sensors)
        return best if evidence(best) > evidence(smoothest) + margin else smoothest

    def fit_noise(self, data: Moments) -> tuple[float, Floats]:
        """The noise's variance and the data's precision matrix, as the data alone give them."""
        spectrum = self.spectrum(self.likely_penalty(data, None))
        choice = _likeliest(spectrum, data, None)
        return choice.variance, spectrum.precision(choice.filters)

    def error_variance(self, kernel: Floats, data: Moments, variance: float | None) -> Floats:
        """The expected squared error (unknowns,) of any linear filter, under the smoothest prior.

        The noise is that of all samples. The prior's scale is that of the strongest, where the
        error is largest.
        """
        spectrum = self.spectrum(self.space.smooth_penalties[0])
        noise = _likeliest(spectrum, data, variance).variance
        power = (spectrum.rows @ data.strongest) ** 2
        return standard_deviation(spectrum, self._unseen_variance, power, noise, kernel) ** 2

    @cached_property
    def _unseen_variance(self) -> Floats:
        penalty = self.space.smooth_penalties[0]

        def make() -> Floats:
            samples = self.space.prior_samples(penalty, self.channels)
            return unseen_variance(self.spectrum(penalty), self.gain, samples)

        return self.space.stored("unseen", [self.channels.matrix, self._whitener], make)


def _likeliest(spectrum: Spectrum, data: Moments, variance: float | None) -> Choice:
    return choose_parameter(spectrum, spectrum.power(data.second), variance, "likelihood", False)
