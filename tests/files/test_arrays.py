"""Matrices in NumPy's and MATLAB's files."""

import pickle

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from jaxeon import InputError, load_scenario, load_topology
from tests.support.sheets import lengths, weights

KM = np.array([[0, 10.1, 0], [10.1, 0, 20], [0, 20, 0]])
NAMES = np.array(["x", "Köln", "z"], object)

pytestmark = pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")


def saved(tmp_path, name, save):
    with open(tmp_path / name, "wb") as file:
        save(file)
    return tmp_path / name


@pytest.mark.parametrize(
    ("save", "names"),
    [
        (lambda file: np.save(file, np.asfortranarray(KM, ">f4")), "123"),
        (lambda file: np.save(file, np.where(KM, KM, np.inf)[None]), "123"),
        (lambda file: np.save(file, [[1, 2, 10.1], [2, 3, 20]]), "123"),
        (lambda file: np.savez_compressed(file, km=KM, names=NAMES.astype(str)), NAMES),
        (lambda file: savemat(file, {"n": 3, "A": KM > 0, "D": csc_array(KM)}), "123"),
        (lambda file: savemat(file, {"T": 2 * KM, "dist": KM}, do_compression=True), "123"),
        (lambda file: savemat(file, {"net": {"km": KM, "names": NAMES}}), NAMES),
        (lambda file: savemat(file, {"D": KM}, format="4"), "123"),
    ],
)
def test_distances(tmp_path, save, names):
    found = lengths(load_topology(saved(tmp_path, "f.mat", save)))
    a, b, c = names
    assert found == {tuple(sorted((a, b))): 10.1, (b, c): 20}


def test_one_file_gives_lengths_and_traffic(tmp_path):
    path = saved(tmp_path, "f", lambda file: savemat(file, {"dist": KM, "traffic": np.triu(KM)}))
    assert weights(load_scenario(topology=path, traffic=path)) == {("1", "2"): 10.1, ("2", "3"): 20}


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file: np.save(file, np.array([Trap()])), "NumPy array of Python objects"),
        (lambda file: np.savez(file, km=np.array([Trap()])), "NumPy array of Python objects"),
        (lambda file: pickle.dump(Trap(), file), "a pickle"),
        (lambda file: np.save(file, np.zeros((2, 3, 3))), r"shape \(2, 3, 3\)"),
        (lambda file: (np.save(file, KM), file.truncate(150)), "damaged NumPy file"),
        (lambda file: file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM"), "-v7"),
        (lambda file: savemat(file, {"D": csc_array((9999, 9999))}), "over the limit"),
        (lambda file: np.savez_compressed(file, np.zeros(2**18)), "unpacked.*limit of 1 MB"),
        (lambda file: savemat(file, {"D": np.zeros(2**18)}, do_compression=True), "unpacked"),
    ],
)
def test_refusals(tmp_path, monkeypatch, save, message):
    monkeypatch.setattr("jaxeon.files.arrays.MAX_ARRAY_BYTES", 2**20)
    with pytest.raises(InputError, match=message):
        load_topology(saved(tmp_path, "f", save))
