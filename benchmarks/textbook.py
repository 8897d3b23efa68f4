"""The forward-backward sweep for hbv-sitr-contact as a paper's authors would code it in NumPy: the baseline."""

import numpy as np


def sweep(model, steps, sweeps):
    """The objective after `sweeps` half-and-half updates."""
    mu, alpha, beta, epsilon, eta, A1, A2, A3 = model.parameters.values()
    h = model.time.end / steps

    def state_rates(x, u):
        S, I, T, R = x
        u1, u2 = u
        N = S + I + T + R
        infection = (1 - u1) * alpha * S * I / N
        return np.array(
            [
                mu * N - infection - (u1 + mu) * S,
                infection - (beta + eta + epsilon + mu) * I,
                beta * I - (u2 + epsilon + mu) * T,
                eta * I + u1 * S + u2 * T - mu * R,
            ]
        )

    def costate_rates(costates, x, u):
        lS, lI, lT, lR = costates
        S, I, T, R = x
        u1, u2 = u
        N = S + I + T + R
        pull = (lS - lI) * (1 - u1) * alpha / N**2
        return np.array(
            [
                pull * I * (N - S) + u1 * (lS - lR),
                pull * S * (N - I) - A1 - mu * lS + (beta + eta + epsilon + mu) * lI - beta * lT - eta * lR,
                -pull * S * I - mu * lS + (u2 + epsilon + mu) * lT - u2 * lR,
                -pull * S * I + mu * (lR - lS),
            ]
        )

    x, costates, u = np.zeros((steps + 1, 4)), np.zeros((steps + 1, 4)), np.zeros((steps + 1, 2))
    x[0] = [state.initial for state in model.states.values()]
    for _ in range(sweeps):
        for i in range(steps):
            middle = (u[i] + u[i + 1]) / 2
            k1 = state_rates(x[i], u[i])
            k2 = state_rates(x[i] + h / 2 * k1, middle)
            k3 = state_rates(x[i] + h / 2 * k2, middle)
            k4 = state_rates(x[i] + h * k3, u[i + 1])
            x[i + 1] = x[i] + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        for i in range(steps, 0, -1):
            halfway = ((x[i] + x[i - 1]) / 2, (u[i] + u[i - 1]) / 2)
            k1 = costate_rates(costates[i], x[i], u[i])
            k2 = costate_rates(costates[i] - h / 2 * k1, *halfway)
            k3 = costate_rates(costates[i] - h / 2 * k2, *halfway)
            k4 = costate_rates(costates[i] - h * k3, x[i - 1], u[i - 1])
            costates[i - 1] = costates[i] - h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        (S, I, T, _), (lS, lI, lT, lR) = x.T, costates.T
        law = np.c_[((lI - lS) * alpha * S * I / x.sum(axis=1) + (lS - lR) * S) / A2, (lT - lR) * T / A3]
        u = (u + law.clip(0, 1)) / 2
    running = A1 * x[:, 1] + A2 / 2 * u[:, 0] ** 2 + A3 / 2 * u[:, 1] ** 2
    return h * (running.sum() - (running[0] + running[-1]) / 2)
