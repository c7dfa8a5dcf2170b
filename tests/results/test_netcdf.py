import arviz as az
import h5netcdf
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, gamma_draws, load_model, shifted

import bayes_io as bio
from bayes_io.results.container import build, groups_of


@pytest.fixture(scope="module")
def result():
    def simulator(rng, rate, sizes, stock):
        orders = rng.poisson(rate * 15 * sizes)
        return {"orders": orders, "rupture été": orders.sum() > stock}

    draws = bio.sample(
        load_model("sporadic_demand").build_model(), draws=100, random_seed=shifted(1)
    )
    return bio.simulate(
        simulator, draws, scenarios={"a/b": {"stock": 30}, "ü": {"stock": 35}}, random_seed=2**70
    )


def test_a_result_comes_back_whole_through_load_and_through_arviz(result, tmp_path):
    path = bio.save(result, tmp_path / "result.nc")
    loaded = bio.load(path)
    assert type(loaded) is type(result)
    assert loaded.attrs == result.attrs
    assert loaded.predictions["rupture été"].dtype == bool
    for opened in loaded, az.from_netcdf(path):
        assert groups_of(opened).keys() == groups_of(result).keys()
        for name, group in groups_of(result).items():
            xr.testing.assert_equal(groups_of(opened)[name], group)
        pd.testing.assert_frame_equal(bio.summary(opened), bio.summary(result))


@pytest.mark.slow
def test_arviz_summarises_and_plots_a_result(result):
    assert az.summary(result, var_names=["rate"])["mean"].astype(float).item() == pytest.approx(
        2, abs=0.1
    )
    az.plot_trace(result, var_names=["rate"])
    (az.plot_posterior if az.__version__.startswith("0") else az.plot_dist)(
        result, var_names=["rate"]
    )
    assert all(plt.figure(number).axes[0].lines for number in plt.get_fignums()[-2:])
    plt.close("all")


@pytest.mark.parametrize("stack", ["arviz0", "arviz1"])
def test_format_1_files_from_both_stacks_open(stack):
    """The files hold synthetic NUTS draws of the sporadic demand study. Never regenerate them."""
    result = bio.load(ROOT / "tests" / "data" / f"format1-{stack}.nc")
    assert set(groups_of(result)) >= {
        "posterior",
        "predictions",
        "estimates",
        "sample_stats",
        "observed_data",
    }
    assert result.predictions["demand"].shape == (2, 200, 2)
    stored = result.estimates["demand"].sel(stat="estimate")
    np.testing.assert_allclose(bio.estimate(result)["demand"].sel(stat="estimate"), stored)


def test_a_format_2_file_opens_with_its_warnings():
    """The file holds a synthetic emulated study that failed its self-check. Never regenerate it."""
    result = bio.load(ROOT / "tests" / "data" / "format2-arviz1.nc")
    with pytest.warns(bio.ConvergenceWarning), pytest.warns(bio.RepeatabilityWarning):
        table = bio.estimate(result)
    np.testing.assert_allclose(table["level"], result.estimates["level"])
    assert table.attrs["notes"] == result.estimates.attrs["notes"]


def test_labels_and_attributes_that_netcdf_lacks_are_kept_as_text(tmp_path):
    labels = {
        "month": pd.period_range("2024-01", periods=2, freq="M"),
        "mixed": np.array([1, "a"], object),
    }
    labels["kind"] = pd.CategoricalIndex(["x", "y"])
    draws = (
        gamma_draws().assign_coords(labels).assign_attrs(none=None, flag=True, nested={"a": [1]})
    )
    loaded = bio.load(bio.save(build({"posterior": draws}, {}), tmp_path / "draws.nc")).posterior
    assert [loaded[dim].values.tolist() for dim in labels] == [
        ["2024-01", "2024-02"],
        ["1", "a"],
        ["x", "y"],
    ]
    assert loaded.attrs["nested"] == '{"a": [1]}'
    assert draws.attrs["none"] is None


def test_a_failed_save_leaves_the_earlier_file(result, tmp_path, monkeypatch):
    path = bio.save(result, tmp_path / "result.nc")
    before = path.read_bytes()

    def fill_the_disk(target, data):
        target.write_text("half")
        raise OSError("No space left")

    monkeypatch.setattr(type(path), "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        bio.save(result, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


def test_newer_damaged_and_missing_files_are_refused(result, tmp_path):
    path = bio.save(result, tmp_path / "result.nc")
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        bio.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="damaged"):
        bio.load(path)
    with pytest.raises(FileNotFoundError):
        bio.load(tmp_path / "absent.nc")
