import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.signal import filtfilt, lfilter

from truckagent.estimation import WienerFilter, fit_wiener
from truckagent.estimation.paper.filters import lowpass
from truckagent.estimation.paper.wiener import negative_log_likelihood


def noisy(count, pole=0.99, signal_sd=0.05, noise_sd=0.15, seed=0):
    rng = np.random.default_rng(seed)
    signal = lfilter([1], [1, -pole], signal_sd * rng.standard_normal(count))
    return signal + noise_sd * rng.standard_normal(count)


@pytest.mark.parametrize("pole", [0.2, 0.9, 0.9999])
@pytest.mark.parametrize("noise_ratio", [1e-4, 0.1, 50])
def test_likelihood_equals_the_dense_formula(pole, noise_ratio):
    signal, count = noisy(200), 200
    lower = np.tril(toeplitz(pole ** np.arange(count)))
    covariance = noise_ratio * lower @ lower.T + np.eye(count)
    quadratic = signal @ np.linalg.solve(covariance, signal)
    dense = count * (1 - np.log(count) + np.log(quadratic)) + np.linalg.slogdet(covariance)[1]
    assert negative_log_likelihood(signal, pole, noise_ratio) == pytest.approx(dense, rel=1e-8)


@pytest.mark.parametrize(("pole", "signal_sd"), [(0.99, 0.05), (0.9, 0.1), (0.999, 0.01)])
def test_fit_reaches_the_optimum_and_finds_the_planted_noise(pole, signal_sd):
    signal = noisy(4000, pole, signal_sd)
    signal -= signal.mean()
    fit = fit_wiener(signal)
    best = minimize(
        lambda at: negative_log_likelihood(signal, at[0], np.exp(at[1])),
        [pole, np.log((signal_sd / 0.15) ** 2)],
        method="Nelder-Mead",
    )
    assert negative_log_likelihood(signal, fit.pole, fit.noise_ratio) < best.fun + 0.5
    assert fit.noise_variance**0.5 == pytest.approx(0.15, rel=0.05)


def test_response_is_the_wiener_formula_with_zero_phase():
    wiener = WienerFilter(pole=0.97, noise_ratio=0.1, noise_variance=1.0)
    doublet = np.zeros(1024)
    doublet[[300, 700]] = 1, -1  # no mean, which the filter would pass untouched
    impulse_response = wiener.smooth(doublet)[300 - 128 : 300 + 128]
    response = np.fft.rfft(np.fft.ifftshift(impulse_response))
    spectrum = 0.1 / np.abs(1 - 0.97 * np.exp(-2j * np.pi * np.fft.rfftfreq(256))) ** 2
    np.testing.assert_allclose(response.imag, 0, atol=1e-12)
    np.testing.assert_allclose(response.real, spectrum / (spectrum + 1), atol=1e-12)


def test_it_is_the_papers_forward_and_backward_sweep():
    signal, wiener = noisy(600), WienerFilter(0.99, 0.12, 1.0)
    signal -= signal.mean()
    swept = filtfilt([wiener.c], [1, -wiener.beta], signal)
    np.testing.assert_allclose(wiener.smooth(signal)[100:-100], swept[100:-100], atol=1e-10)


def test_a_constant_signal_passes_unchanged():
    signal = np.full(100, 0.3)
    np.testing.assert_allclose(fit_wiener(signal).smooth(signal), signal)


def test_lowpass_is_the_causal_recursion():
    signal = np.concatenate([[0.0], noisy(100)])
    np.testing.assert_allclose(lowpass(signal), lfilter([0.04], [1, -0.96], signal))
