import json

import netCDF4
import numpy as np
import pytest
from problems import smooth, solve

import hyperuq
from hyperuq.io.problem.formulas import Formula
from hyperuq.io.tables.table import Table

EAST, NORTH = 512_340.1, 5_912_340.7
X, Y = EAST + np.array([0.0, 2, 4, 6]), NORTH + np.array([0.0, 3, 6])
HEADER = f"ncols 4\nnrows 3\nxllcorner {EAST - 1}\nyllcorner {NORTH - 1.5}\ndx 2\ndy 3\n"


def truth(x, y, twist=0.125):
    x, y = np.round(x - EAST, 7), np.round(y - NORTH, 7)
    return 1 + 0.5 * x - 2 * y + twist * x * y


Z = truth(X, Y[:, None])
POINTS = [(x, y, truth(x, y)) for x in X for y in Y]


def rows(points, form="{},{},{}"):
    return "".join(form.format(*point) + "\n" for point in points)


def raster(z=Z):
    return rows(z[::-1], "{} {} {} {}")


def function(path, columns=None, text="f(x, y)"):
    """Through JSON, as in a dataset."""
    settings = Table.read({"file": str(path), "columns": columns}).model_dump_json()
    formula = Formula(text, ["x", "y"], {"f": Table.read(json.loads(settings))})
    return lambda x, y: formula({"x": EAST + np.array(x), "y": NORTH + np.array(y)})


@pytest.fixture
def read(tmp_path):
    def from_text(content, *arguments, **more):
        (tmp_path / "f.txt").write_text(content)
        return function(tmp_path / "f.txt", *arguments, **more)

    return from_text


@pytest.fixture
def netcdf(tmp_path):
    def write(columns=None, form="NETCDF4", **variables):
        with netCDF4.Dataset(tmp_path / "f.nc", "w", format=form) as file:
            for name, (dimensions, values, *more) in variables.items():
                attributes = dict(*more)
                for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                fill = attributes.pop("_FillValue", None)
                one = file.createVariable(name, values.dtype, dimensions.split(), fill_value=fill)
                one[...] = values
                one.setncatts(attributes)
        return function(tmp_path / "f.nc", columns)

    return write


def assert_right(f, twist=0.125):
    x, y = np.meshgrid([0, 0.7, 3.1, 6], [0, 1.1, 5.9, 6])
    np.testing.assert_allclose(f(x, y), truth(EAST + x, NORTH + y, twist), atol=1e-7)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (rows(POINTS), None),
        (rows(POINTS[::-1] + POINTS[:1], " {}  {} {} # twice"), None),
        ("Survey 2019\nx [m];y [m];z [m]\n" + rows(POINTS, "{};{};{};").replace(".", ","), None),
        ("Northing\tEasting\tLevel\n" + rows(POINTS, "{1}\t{0}\t{2}"), None),
        ("id,level,a,b\n" + rows(POINTS, "P,{2},{0},{1}"), ["a", "b", "Level"]),
        (rows(point for point in POINTS if point[0] != X[1]), None),
        (HEADER + raster(), None),
        ((HEADER + "NODATA_value -1\n" + raster()).upper().replace(".", ","), None),
        (
            f"NROWS 3\nNCOLS 4\nxllcenter {EAST}\nyllcenter {NORTH}\ndx 2\ndy 3\n"
            + raster().replace(" ", "\n", 5),
            None,
        ),
    ],
)
def test_a_grid_as_people_save_it(read, content, columns):
    assert_right(read(content, columns))


@pytest.mark.parametrize(
    ("form", "point"), [("{},{},{}", "."), ("{};{};{};", ","), ("{} {} {}", ".")]
)
@pytest.mark.parametrize("last", ["", "% the end\n"])
def test_a_long_table_is_read_like_a_short_one(read, form, point, last):
    grid = [(EAST + i / 4, NORTH + j / 4) for i in range(25) for j in range(25)]
    text = rows([("x", "y", "z"), *((x, y, truth(x, y)) for x, y in grid)], form) + last
    assert_right(read(text.replace(".", point)))
    with pytest.raises(hyperuq.InputError, match=r"line 62\d .*gap"):
        read((text + form.format("nan", 1, 2)).replace(".", point))


def test_scattered_points_are_joined_by_triangles(read):
    inner = [EAST, NORTH] + 6 * np.random.default_rng(0).random((40, 2))
    places = [*inner, *((x, y) for x in X[[0, -1]] for y in Y)]
    assert_right(read(rows((x, y, truth(x, y, 0)) for x, y in places)), 0)
    corners = [(EAST + x, NORTH + y, z) for x, y, z in [(0, 0, 0), (2, 0, 0), (0, 2, 0), (2, 2, 0)]]
    tent = read(rows([*corners, (EAST + 1, NORTH + 1, 4)]))
    np.testing.assert_allclose(tent([1, 0.5, 1], [1, 1, 1.75]), [4, 2, 1], atol=1e-7)
    with pytest.raises(hyperuq.InputError, match="outside its points"):
        read(rows(corners[:3]))(1.5, 1.5)
    holed = read(rows([*corners, (EAST + 5, NORTH + 1, -9999)]))
    assert holed(2, 1) == 0
    with pytest.raises(hyperuq.InputError, match="no data"):
        holed(2.1, 1)
    assert_right(read(rows((x, y, truth(x, y, 0)) for x, y, _ in [*POINTS, (*inner[0], 0)])), 0)


@pytest.mark.parametrize("mark", ["-9999", "-9999.000", "NaN", "", "-3.4028235e38", None])
def test_a_hole_in_a_table_matters_only_where_it_is_needed(read, mark):
    text = rows(POINTS[:-1]) + (f"{X[-1]},{Y[-1]},{mark}" if mark is not None else "")
    np.testing.assert_allclose(read(text)([4, 6], [6, 3]), [Z[2, 2], Z[1, 3]])
    guarded = read(text, text="where(x > 512345.5, 7, f(x, y))")
    assert guarded([6, 0], [6, 0]).tolist() == [7, 1]
    with pytest.raises(hyperuq.InputError, match=r"f\.txt has no data at \(512344.6, 5912344.7\)"):
        guarded([6, 4.5], [6, 4])


@pytest.mark.parametrize("text", ["f(x, y) - f(x, y + 1)", "f(x, y) / f(y, x)", "exp(-f(x, y)^2)"])
def test_no_arithmetic_hides_a_missing_value(read, text):
    with pytest.raises(hyperuq.InputError, match="covers"):
        read(rows(POINTS), text=text)(7, 0)


@pytest.mark.parametrize(("line", "mark"), [("", -9999), ("nodata_value 77\n", 77)])
def test_a_raster_holds_to_the_edges_of_its_cells(read, line, mark):
    f = read(HEADER + line + raster(np.where(X[-1] > X, Z, mark)))
    np.testing.assert_allclose(f([-1, 5, 5], [-1.5, 7.5, 3]), [Z[0, 0], Z[2, 2], Z[1, 2]])
    with pytest.raises(hyperuq.InputError, match="no data"):
        f(5.01, 3)
    with pytest.raises(hyperuq.InputError, match=r"covers x from 512339\.1 to 512347\.1"):
        f(0, 7.51)


@pytest.mark.parametrize(
    ("content", "text", "cause"),
    [
        (rows(POINTS), "f(x)", "takes 2 arguments.*f.txt is ambiguous"),
        ("0,1,5\n1,2,5\n2,3,5", "f(x)", "one line.*ambiguous"),
        ("0,1\n1,2", "f(x, y)", "takes 1 arg"),
        (rows(POINTS, "1,{},{},{}"), "f(x, y)", "ambiguous.*three for x, y and z"),
        ("id,x,z\n" + rows(POINTS), "f(x, y)", "header id, x, z is unclear"),
        (rows([*POINTS, (EAST, NORTH, 9)]), "f(x, y)", r"two values at \(512340.1, 5912340.7\)"),
        (rows([*POINTS, (1, 2, "deep")]), "f(x, y)", "line 13 .*'deep' is not a number"),
        ("ca. " + rows(POINTS), "f(x, y)", "line 1 .* is not a number"),
        (HEADER + raster() + "1", "f(x, y)", "13 values, but its header says 4 x 3"),
        (HEADER + rows(Z.T, "{} {} {}"), "f(x, y)", "swapped"),
        (HEADER + raster() + "one", "f(x, y)", "'one' is not a number"),
        (HEADER + "cellsize 2\n" + raster(), "f(x, y)", "one number for cellsize or dx"),
        (HEADER.replace("ncols 4", "ncols 4e9"), "f(x, y)", "limit"),
        (HEADER + raster(0 * Z - 9999), "f(x, y)", "nothing but"),
    ],
)
def test_what_cannot_be_trusted_is_refused(read, content, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(content, text=text)


def test_netcdf_in_any_order(netcdf):
    assert_right(netcdf(x=("x", X), y=("y", Y[::-1]), z=("time y x", Z[None, ::-1])))
    assert_right(netcdf(a=("a", X[::-1], {"axis": "X"}), b=("b", Y), z=("a b", Z.T[::-1])))
    unnamed = {"a": ("a", X), "b": ("b", Y), "z": ("a b", Z.T)}
    assert_right(netcdf(["a", "b", "z"], **unnamed))
    with pytest.raises(hyperuq.InputError, match="which of a and b is x"):
        netcdf(**unnamed)
    several = {"lon": ("i", X), "lat": ("j", Y), "z": ("j i", Z), "error": ("j i", 0 * Z)}
    assert_right(netcdf("z", **several))
    with pytest.raises(hyperuq.InputError, match=r"several grids.*z, error"):
        netcdf(**several)
    with pytest.raises(hyperuq.InputError, match="coordinates along y"):
        netcdf(z=("y x", Z))
    x, y, z = (("point", column) for column in np.transpose(POINTS))
    assert_right(netcdf(["x", "y", "z"], x=x, y=y, z=z))
    cells = netcdf(x=("x", X), y=("y", Y), z=("y x", Z, {"node_offset": 1}))
    assert cells(-1, 7.5) == Z[2, 0]


@pytest.mark.parametrize(
    ("kind", "marks"),
    [("i2", {"_FillValue": 999}), ("i2", {"missing_value": 999}), ("f4", {"missing_value": 999.9})],
)
def test_netcdf_is_unpacked_and_its_holes_are_noticed(netcdf, kind, marks):
    packed = np.where(X[-1] > X, (Z - 3) * 8, *marks.values()).astype(kind)
    z = ("y x", packed, {"scale_factor": 0.125, "add_offset": 3.0} | marks)
    f = netcdf(x=("x", X), y=("y", Y), z=z)
    assert f(3, 1) == pytest.approx(truth(EAST + 3, NORTH + 1))
    with pytest.raises(hyperuq.InputError, match=r"f\.nc has no data"):
        f(4.1, 1)


def test_netcdf_that_is_cut_short_is_refused(netcdf, tmp_path):
    at = np.arange(40.0)
    netcdf(form="NETCDF3_CLASSIC", x=("x", at), y=("y", at), z=("y x", np.ones((40, 40))))
    (tmp_path / "f.nc").write_bytes((tmp_path / "f.nc").read_bytes()[:9000])
    with pytest.raises(hyperuq.InputError, match="cut short"):
        function(tmp_path / "f.nc")


@pytest.mark.parametrize(("decimals", "most_bytes"), [(2, 2), (30, 11)])
def test_a_dataset_holds_a_grid_exactly_and_compactly(tmp_path, decimals, most_bytes):
    z = (1 + 0.02 * np.random.default_rng(0).normal(size=(100, 100))).round(decimals)
    header = "ncols 100\nnrows 100\nxllcenter 0\nyllcenter 0\ncellsize 1"
    np.savetxt(tmp_path / "f.asc", z[::-1], header=header, comments="")
    changes = {"data": {"f": tmp_path / "f.asc"}, "initial": {"u": "f(x, 3) + 0.1*xi"}}
    result = solve(hyperuq.load_problem(smooth("burgers") | changes))
    hyperuq.save_result(result, tmp_path / "a.nc")
    (tmp_path / "f.asc").unlink()
    assert len(result.settings) < most_bytes * z.size
    surface = hyperuq.load_problem(tmp_path / "a.nc").data["f"].surface
    np.testing.assert_array_equal(surface(np.arange(100), np.arange(100)[:, None]), z)
