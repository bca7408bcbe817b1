"""What a grid declares counts: units, direction, classes and its coordinate system."""

import json

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from problems import solve
from sites import EAST, NORTH, UTM, X, Y, lake, raster

import hyperuq
from hyperuq.solver.simulator import flow_of

VOLUME = {"volume": {"of": "depth", "over_time": "last", "over_space": "integral"}}
CF = {key: one for key, one in pyproj.CRS(UTM).to_cf().items() if key != "crs_wkt"}


def notes(problem):
    return "\n".join(flow_of(hyperuq.load_problem(problem).task()).notes)


def with_bed(problem, formula):
    return problem | {"model": {"name": "shallow_water", "bed": formula}}


@pytest.fixture
def netcdf(tmp_path):
    def write(unit="m", metres=1, mapping=None, **attributes):
        with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
            for axis, at in (("x", X[0]), ("y", Y[:, 0])):
                file.createDimension(axis, len(at))
                file.createVariable(axis, float, axis)[:] = at / metres
                file[axis].units = unit
            file.createVariable("z", float, ("y", "x"))[:] = 1 + 0 * X
            file["z"].setncatts(attributes)
            file.createVariable("crs", "i4").setncatts(mapping or {})
            file.createVariable("wgs", "i4").grid_mapping_name = "latitude_longitude"
        return str(tmp_path / "a.nc")

    return write


@pytest.mark.parametrize(("unit", "metres"), [("km", 1e3), ("Kilometres", 1e3), ("100 m", 100)])
def test_axes_are_converted_unless_the_formula_does_so(netcdf, unit, metres):
    problem = hyperuq.load_problem(lake(file := netcdf(unit, metres)))
    assert problem.domain["x"] == pytest.approx((EAST + 1, EAST + 39), abs=1e-6)
    scaled = with_bed(lake(file, domain=problem.domain), f"terrain(x/{metres}, y/{metres})")
    assert hyperuq.load_problem(scaled).data["terrain"].lines()[0][0] == (EAST + 1) / metres


def test_axes_in_feet_need_a_problem_in_feet(netcdf, tmp_path):
    (tmp_path / "a.csv").write_text("x (ft),y (ft),z (ft)\n0,0,1\n0,90,1\n90,0,1\n90,90,1")
    for file in (netcdf("US_survey_foot", units="feet"), tmp_path / "a.csv"):
        assert not notes(lake(file, units="feet"))
        with pytest.raises(hyperuq.InputError, match="give `units: feet`"):
            hyperuq.load_problem(lake(file))


@pytest.mark.parametrize(
    ("attributes", "told", "mended"),
    [
        ({"units": "ft"}, "values in ft.*0.3048 \\* terrain", "terrain(x, y) / 3.281"),
        ({"units": "cm NAP"}, "values in cm", "0.01 * terrain(x, y)"),
        ({"units": "m", "positive": "Down"}, "holds depths", "1 - terrain(x, y)"),
        ({"standard_name": "sea_floor_depth_below_geoid"}, "depths", "-1.1 * terrain(x, y)"),
    ],
)
def test_heights_in_another_unit_or_direction_are_told(netcdf, attributes, told, mended):
    problem = lake(netcdf(**attributes))
    with pytest.warns(UserWarning, match=told):
        hyperuq.solve(problem)
    assert not notes(with_bed(problem, mended))


def test_a_vertical_system_tells_of_heights_too(tmp_path):
    assert "values in US survey foot" in notes(
        lake(raster(tmp_path / "a.tif", crs="EPSG:26918+6360"))
    )
    assert "holds depths" in notes(lake(raster(tmp_path / "b.tif", crs="EPSG:26918+5715")))
    assert not notes(lake(raster(tmp_path / "c.tif", crs="EPSG:26918+5703")))


@pytest.mark.parametrize("named", ["crs", "crs: x y", "wgs: lat lon crs: y x"])
@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_a_grid_mapping_without_wkt(netcdf, tmp_path, named, unit, metres):
    origin = {key: CF[key] / metres for key in ("false_easting", "false_northing")}
    bare = {key: one for key, one in CF.items() if not key.endswith("_name") or "grid" in key}
    file = netcdf(unit, metres, bare | origin, grid_mapping=named)
    hyperuq.load_problem(lake(file, data={"n": raster(tmp_path / "n.tif")}))
    with pytest.raises(hyperuq.InputError, match="systems differ"):
        hyperuq.load_problem(lake(file, data={"n": raster(tmp_path / "n.tif", crs="EPSG:32755")}))


def test_a_system_in_feet_counts_before_axes_that_say_metres(netcdf):
    file = netcdf(mapping=pyproj.CRS(2227).to_cf(), grid_mapping="crs")
    assert hyperuq.load_problem(lake(file, units="feet")).domain["x"][0] == EAST + 1
    assert "coordinate system in feet" in notes(lake(file, units="feet"))


def test_a_grid_mapping_that_cannot_be_read_is_told(netcdf):
    assert "give `crs`" in notes(
        lake(netcdf(mapping={"grid_mapping_name": "?"}, grid_mapping="crs"))
    )
    assert not notes(lake(netcdf(grid_mapping="wgs")))


def test_a_files_own_system_counts_before_a_prj_and_a_key(tmp_path):
    (tmp_path / "a.prj").write_text(pyproj.CRS("EPSG:32755").to_wkt("WKT1_ESRI"))
    for own, found in ((None, "EPSG:32755"), (UTM, UTM)):
        file = raster(tmp_path / "a.tif", crs=own)
        assert hyperuq.load_problem(lake(file)).data["terrain"].crs == found
        assert not notes(lake({"file": file, "crs": found}))
        assert "sets aside" in notes(lake({"file": file, "crs": "local"}))
        with pytest.raises(hyperuq.InputError, match="which `crs` contradicts"):
            hyperuq.load_problem(lake({"file": file, "crs": "EPSG:32754"}))


@pytest.mark.parametrize(
    ("crs", "place", "outcome"),
    [
        ("EPSG:3395", (10, 60), "refused"),  # 1 / cos(60°)
        ("+proj=eqc +datum=WGS84", (10, 45), "refused"),
        ("+proj=sinu +datum=WGS84", (60, 45), "refused"),  # which shears
        ("EPSG:3413", (0, 89), "1.03 times too short"),
        ("EPSG:3857", (10, 1), ""),
        ("EPSG:31251", (10.3, 47), ""),  # whose longitudes count from Ferro
    ],
)
def test_a_projection_is_judged_by_how_it_stretches(tmp_path, crs, place, outcome):
    corner = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*place)
    problem = lake(raster(tmp_path / "a.tif", crs=crs, corner=(*corner, 2, 2)))
    if outcome == "refused":
        with pytest.raises(hyperuq.InputError, match=r"times too (long|short)"):
            hyperuq.load_problem(problem)
    else:
        assert outcome in notes(problem) if outcome else not notes(problem)


def test_classes_are_not_blended(tmp_path):
    codes = np.where((X - EAST) % 8 < 4, 80, 10).astype("u1")
    file = raster(tmp_path / "a.tif", codes)
    (tmp_path / "n.csv").write_text("10,0\n50,9\n80,1")

    def basin(cover, bed):
        problem = lake(cover, data={"n": tmp_path / "n.csv"}, quantities=VOLUME, uncertain={})
        return with_bed(problem, bed) | {"initial": problem["initial"] | {"surface": 0}}

    for bed in ("-(terrain(x, y) == 80)", "where(terrain(x, y) > 70, -1, 0)", "-n(terrain(x, y))"):
        assert "`interpolation: nearest`" in notes(basin(file, bed))
        assert not notes(basin({"file": file, "interpolation": "linear"}, bed))
        result = solve(basin({"file": file, "interpolation": "nearest"}, bed), cells=40)
        assert result.volume_mean == pytest.approx(600)
    assert not notes(basin(file, "terrain(x, y) - 100"))
    with rasterio.open(file, "r+") as opened:
        opened.write_colormap(1, {10: (0, 99, 0), 80: (0, 0, 99)})
    assert solve(basin(file, "-(terrain(x, y) == 80)"), cells=40).volume_mean == pytest.approx(600)


def test_no_ground_is_invented_across_a_bend_in_silence(tmp_path):
    x, y = np.mgrid[:410:10, :410:10].reshape(2, -1)
    points = np.c_[x, y, 0 * x] + np.random.default_rng(0).uniform(-1, 1, (len(x), 3)) * [1, 1, 0]
    problem = lake({"file": str(tmp_path / "a.xyz"), "fill": 9}, quantities=VOLUME, uncertain={})
    problem |= {"initial": problem["initial"] | {"surface": 1}, "final_time": 0.1}
    np.savetxt(tmp_path / "a.xyz", points)
    assert not notes(problem)
    np.savetxt(tmp_path / "a.xyz", points[(x <= 100) | (y <= 100)])
    assert "`max_gap`" in notes(problem)
    problem["data"]["terrain"]["max_gap"] = 20
    assert not notes(problem)
    assert solve(problem, cells=200).volume_mean == pytest.approx(400**2 - 300**2, rel=0.05)
    np.savetxt(tmp_path / "a.xyz", np.c_[x, y, 0 * x][(x <= 100) | (x >= 300)])
    assert hyperuq.load_problem(problem).data["terrain"].surface(200, 200) != 0
    assert "`max_gap`" in notes(lake(str(tmp_path / "a.xyz")))


def test_stated_nodata_makes_holes_in_any_grid(tmp_path, netcdf):
    z = np.where(X > EAST + 30, 0.1, 1).astype("f4")
    files = [
        raster(tmp_path / "a.tif", z),
        raster(tmp_path / "a.asc", z, driver="AAIGrid"),
        netcdf(),
    ]
    with netCDF4.Dataset(files[2], "a") as file:
        file["z"][:] = z
    for file in files:
        assert "75 cells of" in notes(lake({"file": file, "nodata": 0.1}))


def test_a_file_in_degrees_is_refused_among_projected_ones(tmp_path):
    for name, (x, y, side) in {"a": (EAST + 4, NORTH + 4, 6), "b": (151.7, -32.9, 1e-4)}.items():
        ring = [[x, y], [x + side, y], [x, y + side], [x, y]]
        (tmp_path / f"{name}.geojson").write_text(
            json.dumps({"type": "Polygon", "coordinates": [ring]})
        )
    data = {"houses": {"polygons": str(tmp_path / "*.geojson")}}
    with pytest.raises(hyperuq.InputError, match=r"b\.geojson seems to be in degrees"):
        hyperuq.load_problem(lake(raster(tmp_path / "a.tif"), data=data, walls="houses(x, y)"))


def test_a_bathymetric_attributed_grid(tmp_path):
    source = raster(tmp_path / "a.tif", (X - EAST).astype("f4"))
    rasterio.shutil.copy(source, tmp_path / "a.bag", driver="BAG")
    table = hyperuq.load_problem(lake(tmp_path / "a.bag")).data["terrain"]
    assert table.crs == UTM and table.surface(EAST + 7, NORTH + 9) == pytest.approx(7)
