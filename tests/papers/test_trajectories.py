"""The generated modules against trajectories computed by other methods.

The zombie values come from an implicit trapezoidal rule on a graded mesh, with Richardson
extrapolation (good to 3e-7); the plague and COVID values from extrapolating the full sums of the
predictor-corrector (2e-4); the schistosomiasis values from an implicit product trapezoidal rule
(2e-8, relative).
"""

import importlib

import numpy as np
import pytest

from generated import schistosomiasis_full, schistosomiasis_reduced, zombie

ZOMBIE = {
    0.5: {
        "start": [193.032724583, 5.46458866765, 7.59906470534, 3.6025826779, 0.311039366024],
        1: [186.3029293, 8.768590198, 7.235469989, 6.955830884, 0.7584633845],
        5: [176.8013364, 12.26409568, 7.952839482, 11.56316499, 1.453794788],
        10: [168.0721858, 15.02489135, 9.120332338, 15.71686173, 2.111411311],
        20: [152.5773121, 19.45398227, 11.74471977, 22.97451664, 3.309931898],
        50: [111.1425014, 29.03456438, 21.19050933, 41.85387827, 6.868335037],
        100: [65.27170335, 33.81354193, 37.27344562, 61.56959641, 12.1945506],
        200: [33.12121125, 28.80415842, 55.94532693, 73.512977, 18.78590331],
    },
    0.98: {
        "start": [199.628350854, 0.367605493844, 9.79846821139, 0.195829658812, 0.010145782141],
        1: [186.8079029, 9.750400843, 6.024390047, 6.797006127, 0.640463937],
        5: [135.7124886, 24.58623315, 13.88806719, 31.23025874, 4.679041512],
        10: [39.67566191, 35.5561432, 46.67760524, 73.62322003, 14.65651316],
        20: [0.5288796014, 2.223813745, 92.74086628, 80.54477, 34.33436046],
        50: [0.1574763506, 0.2518544663, 84.99681511, 83.04128319, 42.46679514],
        100: [0.08617843665, 0.1300934031, 84.6886842, 84.63909925, 42.25883144],
        200: [0.05414602733, 0.08077165717, 85.3930459, 85.38453607, 42.64324308],
    },
}

# The state at t = 1, and what the predictor-corrector gives there with the step 0.001.
AT_ONE = {
    "plague_p0": [
        [105.4277883, 177.2598647, -127.7454128],
        [104.823420764, 177.158065242, -127.796715591],
    ],
    "plague_p1": [
        [-28.7246875, 243.6037876, -27.29681883],
        [-28.6974882624, 243.899535461, -27.179583361],
    ],
    "plague_p2": [
        [-51.61207705, 324.4199368, 35.3274231],
        [-51.589014349, 324.531565461, 35.3490355251],
    ],
    "plague_p3": [
        [97.68538132, 1159.199451, 83.10614834],
        [97.4939627887, 1158.58085896, 83.0396130255],
    ],
    "plague_p4": [
        [555.5909895, 1948.491763, 248.0118604],
        [557.41294753, 1951.55804558, 248.540597792],
    ],
    "plague_p5": [
        [1610.670921, 1404.147009, 429.5021258],
        [1610.31832797, 1402.69435435, 429.244245731],
    ],
    "covid": [
        [196.9535293, 13.82238772, 10.48692054],
        [196.953528934, 13.8223868488, 10.4869204641],
    ],
}

# By (sigma, q): H_i, S_i, C and M at t = 40, 100, 200 and 400.
SCHISTOSOMIASIS = {
    (200, 1): [
        [181.8933468, 594.6151716, 118.005288, 37.37483491],
        [257.0082475, 890.6349146, 177.1473395, 55.02455036],
        [338.4141585, 1271.584712, 253.7797107, 75.00397017],
        [368.3020105, 1457.906991, 291.5176546, 82.80013673],
    ],
    (200, 0.9): [
        [165.6469311, 562.6466837, 111.7217639, 34.54694126],
        [214.841057, 745.3225923, 148.0788688, 46.4740294],
        [279.3008742, 1013.329394, 201.7907062, 61.52945567],
        [339.4290316, 1305.985681, 260.7793479, 75.97205421],
    ],
    (200, 0.8): [
        [151.7041003, 540.271517, 107.3759839, 32.04171912],
        [183.8768476, 646.2358253, 128.3346528, 40.12823119],
        [225.4221085, 805.1816555, 160.0732443, 49.71960437],
        [282.4323699, 1046.354076, 208.4570847, 62.94387708],
    ],
    (50, 1): [
        [51.78462566, 447.3703874, 22.51160179, 13.22073173],
        [32.34964151, 289.0559262, 14.55673606, 7.834204481],
        [16.39657459, 144.5162111, 7.273916195, 3.95555617],
        [4.516361719, 39.46527709, 1.985675169, 1.086008695],
    ],
    (50, 0.9): [
        [60.76868967, 467.252928, 23.78535119, 15.11627644],
        [43.03847754, 362.9340138, 18.40025537, 10.18867423],
        [29.02448999, 247.2391694, 12.51481207, 6.795615763],
        [15.59234618, 132.0887163, 6.684115827, 3.620211819],
    ],
    (50, 0.8): [
        [69.38713138, 480.4793481, 25.03012864, 16.84543619],
        [53.8275191, 417.8498705, 21.44236744, 12.58921943],
        [41.75714515, 338.2736808, 17.26537654, 9.647737081],
        [29.34220471, 241.5024181, 12.29221905, 6.731977414],
    ],
}


@pytest.mark.parametrize("order", ZOMBIE)
def test_zombie(order):
    solution = zombie.solve(parameters={"zeta": order}, rtol=1e-9)
    for time, expected in ZOMBIE[order].items():
        found = solution.y[:, 0] + solution.jump if time == "start" else solution(time)
        assert found == pytest.approx(expected, abs=3e-7)


@pytest.mark.parametrize("name", AT_ONE)
def test_plague_and_covid(name):
    module, (converged, fixed_step) = importlib.import_module(f"generated.{name}"), AT_ONE[name]
    assert module.solve((0, 1), rtol=1e-9)(1) == pytest.approx(converged, abs=1e-5)
    assert module.solve((0, 1), method="pece", step=0.001)(1) == pytest.approx(fixed_step, rel=1e-9)


@pytest.mark.parametrize("module", [schistosomiasis_reduced, schistosomiasis_full])
@pytest.mark.parametrize(("sigma", "q"), SCHISTOSOMIASIS)
@pytest.mark.parametrize(
    ("options", "error"), [({"rtol": 1e-9}, 2e-8), ({"method": "pece", "step": 0.01}, 1e-6)]
)
def test_schistosomiasis(module, sigma, q, options, error):
    solution = module.solve(
        parameters={"sigma": sigma, "q": q}, t_eval=[40, 100, 200, 400], **options
    )
    found = np.transpose([solution[name] for name in ("H_i", "S_i", "C", "M")])
    assert found == pytest.approx(np.array(SCHISTOSOMIASIS[sigma, q]), rel=error)


@pytest.mark.parametrize(("q", "hopf"), [(1, 218.834692), (0.9, 405.5133883), (0.8, 861.7572837)])
@pytest.mark.parametrize(("factor", "grows"), [(0.98, False), (1.02, True)])
def test_schistosomiasis_decays_below_its_hopf_delay_and_grows_above(q, hopf, factor, grows):
    near = {"H_i": 370.1, "S_i": 1469.435866, "C": 293.857787, "M": 83.240854}
    parameters = {"q": q, "tau1": factor * hopf, "tau2": 0}
    solution = schistosomiasis_reduced.solve((0, 80 * hopf), parameters, near, rtol=1e-9)
    early, late = (np.ptp(solution(np.linspace(n, n + 5, 500) * hopf, "H_i")) for n in (15, 75))
    assert (late > 1.2 * early) if grows else (late < early / 1.2)
