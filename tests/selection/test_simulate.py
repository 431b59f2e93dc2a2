import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from reference import interactions

import tv2dpath as tv

module = import_module("tv2dpath._selection.simulate")
SMALL = {"rules": ["sure", "slow_rate"], "sizes": [8, 12], "repeats": 3, "sigma": 0.2}


def test_a_run_is_the_fit_that_it_describes():
    run = tv.simulate(sizes=[40], repeats=2, sigma=0.1, random_state=5).runs.iloc[1]
    truth = tv.datasets.square(40)
    fit = tv.fit(tv.datasets.add_noise(truth, 0.1, random_state=[5, 40, 1]), run.lam)
    assert run.lam == pytest.approx(0.1 * np.sqrt(np.log(3200) / 3200))
    assert run.mse == pytest.approx(np.mean((fit.interactions - interactions(truth)) ** 2))


def test_the_slope_is_that_of_log_n_over_n():
    study = tv.simulate(sizes=range(156, 201, 4))
    slope, error, _ = study.slopes().loc["simulation"]
    table = study.summary()
    assert slope == pytest.approx(np.polyfit(np.log(table.n), np.log(table.mse), 1)[0])
    n = table.n.to_numpy()
    assert abs(slope - np.polyfit(np.log(n), np.log(np.log(2 * n) / n), 1)[0]) < 3 * error < 0.06


def test_an_interrupted_study_resumes_with_nothing_lost(tmp_path, monkeypatch):
    expected, file, calls = tv.simulate(**SMALL, n_jobs=2), tmp_path / "runs.jsonl", []
    run_case = module._run_case

    def interrupted_once(*task):
        calls.append(task[1:3])
        if len(calls) == 5:
            raise KeyboardInterrupt
        return run_case(*task)

    monkeypatch.setattr(module, "_run_case", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        tv.simulate(**SMALL, checkpoint=file, n_jobs=1)
    with file.open("a") as stream:
        stream.write('{"rule": "su')
    assert_frame_equal(tv.simulate(**SMALL, checkpoint=file, n_jobs=1).runs, expected.runs)
    assert calls[5:] == [(12, 1), (12, 2)]


def test_a_version_1_checkpoint_still_resumes(tmp_path, monkeypatch):
    file = shutil.copy(Path(__file__).parents[1] / "fixtures/study-v1.jsonl", tmp_path)
    expected = tv.simulate(**SMALL).runs
    monkeypatch.delattr(module, "Store")
    assert_frame_equal(tv.simulate(**SMALL, checkpoint=file).runs, expected)


@pytest.mark.parametrize("content", ["precious", "a,b\n1,2\n", None])
def test_another_file_is_left_alone(tmp_path, content):
    file = tmp_path / "runs.jsonl"
    if content is None:
        tv.simulate(**SMALL, checkpoint=file, random_state=9)
    else:
        file.write_text(content)
    before = file.read_bytes()
    with pytest.raises(ValueError, match="checkpoint"):
        tv.simulate(**SMALL, checkpoint=file)
    assert file.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("name", tv.datasets.IMAGES)
def test_every_image(name):
    image = tv.datasets.IMAGES[name]((30, 20))
    assert image.shape == (30, 20) and 0 <= image.min() < image.max() <= 1
    study = tv.simulate("cv", sizes=[32], repeats=1, image=name, sigma=0.1)
    assert study.runs.mse.item() < 0.1**2
