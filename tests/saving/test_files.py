"""A save that fails harms nothing, and a file that cannot be read says why."""

import copy
import io
import pickle

import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import statsmodels_sem as sem
from statsmodels_sem.saving import formats


def test_a_failed_save_leaves_the_earlier_file_and_no_other(data, tmp_path):
    results = sem.IV2SLS.from_formula("y ~ w", data).fit()
    results.save(tmp_path / "fit")
    unsaveable = sem.IV2SLS.from_formula("y ~ x", data.assign(unused=[(row for row in ())] * len(data))).fit()
    with pytest.raises(TypeError, match="(?s)pickle.*columns='model'"):
        unsaveable.save(tmp_path / "fit")
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]
    assert results.load(tmp_path / "fit").params.equals(results.params)


def test_saving_follows_a_link_and_keeps_the_permissions(data, tmp_path):
    (tmp_path / "fit").touch(0o600)
    (tmp_path / "link").symlink_to(tmp_path / "fit")
    results = sem.IV2SLS.from_formula("y ~ w", data).fit()
    results.save(str(tmp_path / "link"))
    assert results.load(tmp_path / "fit").nobs == len(data)
    assert (tmp_path / "fit").stat().st_mode & 0o777 == 0o600


def test_results_with_a_local_function_can_be_saved(data, tmp_path):
    def cube(values):
        return values**3

    results = sem.IV2SLS.from_formula("y ~ cube(w)", data).fit()
    results.save(tmp_path / "fit.pickle")
    loaded = results.load(tmp_path / "fit.pickle")
    assert_allclose(loaded.resid, results.resid)
    with pytest.raises(sem.SpecificationError, match="cube, which did not survive saving"):
        loaded.predict(data)


def test_a_newer_format_is_refused(data, monkeypatch):
    results = sem.IV2SLS.from_formula("y ~ w", data).fit()
    with monkeypatch.context() as patch:
        patch.setattr(formats, "FORMAT", formats.FORMAT + 1)
        saved = pickle.dumps(results)
    with pytest.raises(sem.SEMError, match="Upgrade"):
        pickle.loads(saved)


def test_a_truncated_file_says_so_wherever_it_ends(data, tmp_path):
    sem.IV2SLS.from_formula("y ~ w + C(kind)", data).fit().save(path := tmp_path / "fit")
    whole = path.read_bytes()
    for length in [*range(3), *range(20, len(whole), 997), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(sem.SEMError, match="fit is truncated"):
            sem.IVResults.load(path)
        if length > 2:
            with pytest.raises(pickle.UnpicklingError, match="truncated"):
                sm.load(path)


def test_a_class_of_a_later_release_asks_for_an_upgrade(data):
    saved = pickle.dumps(sem.IVLIML.from_formula("y ~ w + [x ~ z1]", data).fit())
    with pytest.raises(sem.SEMError, match="hold a IVNEXT.*Upgrade"):
        pickle.loads(saved.replace(b"IVLIML", b"IVNEXT"))


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_of_pickle(data, protocol):
    results = sem.Probit.from_formula("binary ~ w + C(kind)", data).fit()
    assert pickle.loads(pickle.dumps(results, protocol)).predict(data).equals(results.predict(data))


def test_copies_share_the_rows_and_change_by_themselves(data):
    results = sem.IV2SLS.from_formula("y ~ w", data).fit()
    deep = copy.deepcopy(results)
    deep.use_t = False
    assert results.use_t
    assert deep.model.data.frame is copy.copy(results).model.data.frame is results.model.data.frame
    copy.copy(results).remove_data()
    assert len(results.resid) == len(data)


def test_columns_is_checked(data):
    with pytest.raises(sem.SpecificationError, match="'model'"):
        sem.IV2SLS.from_formula("y ~ w", data).fit().save(io.BytesIO(), columns="models")
