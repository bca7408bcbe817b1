import json
import socket
import zipfile

import numpy as np
import pyproj
import pytest
from commands import hyperuq_command
from problems import solve, warnings_of
from sites import EAST, NORTH, UTM, X, Y, ground, lake, raster

import hyperuq
from hyperuq.flood.survey import gridding
from hyperuq.io.tables.table import Table
from hyperuq.study.single.files import files_of

SQUARE = [(4, 4), (10, 4), (10, 8), (4, 8)]
TRIANGLE = [(20, 20), (30, 20), (20, 28)]


def assert_is_the_ground(table):
    x, y = EAST + np.array([1.5, 17.3, 38]), NORTH + np.array([28.1, 1.2, 14])
    np.testing.assert_allclose(table.surface(x, y), ground(x, y), atol=1e-9)


def mosaic(source):
    return f"""<VRTDataset rasterXSize="20" rasterYSize="15">
    <GeoTransform>{EAST}, 2, 0, {NORTH + 30}, 0, -2</GeoTransform>
    <VRTRasterBand dataType="Float64" band="1"><SimpleSource>
    <SourceFilename relativeToVRT="1">{source}</SourceFilename><SourceBand>1</SourceBand>
    </SimpleSource></VRTRasterBand></VRTDataset>"""


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        *(("a.tif", "GTiff"), ("a.img", "HFA"), ("a.bil", "EHdr"), ("a.asc", "AAIGrid")),
        *(("a.sdat", "SAGA"), ("a.grd", "RRASTER")),
    ],
)
def test_a_raster_gives_the_domain_and_its_system_even_from_an_archive(tmp_path, name, driver):
    raster(tmp_path / name, ground(X, Y).astype("f4"), driver=driver)
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for file in files:
            archive.write(file, f"survey/{file.name}")
    for file in (name, "b.zip"):
        problem = hyperuq.load_problem(lake(tmp_path / file))
        assert_is_the_ground(problem.data["terrain"])
        assert problem.domain == {"x": (EAST, EAST + 40), "y": (NORTH, NORTH + 30)}
        assert problem.data["terrain"].crs == UTM


@pytest.mark.parametrize(
    "header",
    [
        f"20 ncols\n15 nrows\n{EAST + 1} xlower\n{NORTH + 1} ylower\n2 cellsize\n-9 nodata_value",
        f"20 mx\n15 my\n{EAST + 1} xll\n{NORTH + 1} yll\n0.2D+01 cellsize\n-9 nodata_value",
        f"20 mx\n15 my\n{EAST} xllcorner\n{NORTH} yllcorner\n2.0 2.0 cellsize\n-9 nodataval",
        f"ncols 20\nnrows 15\nxlower {EAST + 1}\nylower {NORTH + 1}\ncellsize 2\nnodata_value -9",
    ],
)
@pytest.mark.parametrize("in_a_line", [20, 1])
def test_geoclaws_topography(tmp_path, header, in_a_line):
    z = ground(X, Y)[::-1].reshape(-1, in_a_line)
    np.savetxt(tmp_path / "a.tt3", z, header=header, comments="")
    assert_is_the_ground(Table.read({"file": str(tmp_path / "a.tt3")}))


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_only_the_window_is_read(tmp_path, monkeypatch, driver):
    monkeypatch.setattr(gridding, "MAX_GRID_POINTS", 150)
    problem = lake(raster(tmp_path / "a.dat", driver=driver))
    with pytest.raises(hyperuq.InputError, match="300 points, more than the limit"):
        hyperuq.load_problem(problem)
    domain = {"x": [EAST + 10, EAST + 21], "y": [NORTH + 2, NORTH + 9]}
    bed = solve(problem | {"domain": domain}).bed_mean
    np.testing.assert_allclose(bed, ground(bed.x, bed.y).T, atol=1e-9)


def test_no_data_is_a_wall_unless_it_is_filled_or_not_needed(tmp_path):
    hole = (X > EAST + 30) & (Y < NORTH + 10) | (X == EAST + 7) & (Y == NORTH + 7)
    file = raster(tmp_path / "a.tif", np.where(hole, 77, ground(X, Y)), nodata=77)
    result = solve(lake(file))
    np.testing.assert_array_equal(result.solid, hole)
    assert "26 cells of a.tif in the domain have no data, and are walls" in warnings_of(result)
    assert float(solve(lake(file, estimate_error=True), cells=7).speed_mean.max()) < 1e-12
    filled = solve(lake({"file": file, "fill": 9}))
    assert "solid" not in filled
    assert float(filled.bed_mean[0, -1]) == pytest.approx(9)
    model = {"name": "shallow_water", "bed": f"where(y < {NORTH + 12}, 0, terrain(x, y))"}
    assert "solid" not in solve(lake(file, model=model))


def test_a_cell_for_each_of_a_rasters_holds_its_pits(tmp_path):
    pit = (X == EAST + 11) & (Y == NORTH + 11)
    problem = lake(raster(tmp_path / "a.tif", ground(X, Y) - pit), estimate_error=True)
    assert "do not hold" not in warnings_of(solve(problem))
    assert "do not hold model.bed" in warnings_of(solve(problem, cells=10))


def test_fill_holds_outside_scattered_points(tmp_path):
    (tmp_path / "a.xyz").write_text("0 0 1\n8 0.1 1\n0.1 8 1\n2 3 1")
    bed = solve(lake({"file": str(tmp_path / "a.xyz"), "fill": 9}), cells=4).bed_mean
    assert (float(bed[1, 1]), float(bed[3, 3])) == pytest.approx((1, 9))


def test_nothing_is_fetched_whatever_a_file_names(tmp_path):
    file = raster(tmp_path / "a.tif")
    (tmp_path / "b.vrt").write_text(mosaic("a.tif"))
    assert_is_the_ground(Table.read({"file": str(tmp_path / "b.vrt")}))
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.tif"
        (tmp_path / "far.vrt").write_text(mosaic(f"/vsicurl/{url}"))
        service = f"<GDAL_WMTS><GetCapabilitiesUrl>{url}</GetCapabilitiesUrl></GDAL_WMTS>"
        hidden = url.replace(":", "&#58;").replace("/", "&#47;")
        for text in (mosaic(url), mosaic("far.vrt"), mosaic(hidden), service):
            (tmp_path / "c.tif").write_text(text)
            with pytest.raises(hyperuq.InputError, match="network"):
                Table.read({"file": str(tmp_path / "c.tif")})
        (tmp_path / "a.tif.msk").write_text(service)
        with pytest.raises(hyperuq.InputError, match="network"):
            Table.read({"file": file})
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_degrees_and_systems_that_differ_are_refused(tmp_path):
    def refused(cause, *files, **keys):
        with pytest.raises(hyperuq.InputError, match=cause):
            hyperuq.load_problem(lake(*files, **keys))

    angles = (151.7, -32.9, 1 / 3600, 1 / 3600)
    refused("in degrees.*gdalwarp", raster(tmp_path / "a.tif", crs="EPSG:4326", corner=angles))
    model = {"name": "shallow_water", "bed": "terrain(x, y) - terrain(151.701, -32.899)"}
    refused("in degrees", tmp_path / "a.tif", model=model)
    refused("in degrees", file := raster(tmp_path / "b.asc", None, None, "AAIGrid", angles))
    hyperuq.load_problem(lake({"file": file, "crs": "local"}))
    refused("in degrees", raster(tmp_path / "i.tif", crs=None, corner=(-80, 1, 1 / 6, 1 / 6)))
    (tmp_path / "c.csv").write_text("lat,lon,z\n0,0,1\n0,1,1\n1,0,1\n1,1,1")
    refused("in degrees", tmp_path / "c.csv")
    refused("in degrees", raster(tmp_path / "j.tif", crs=None, corner=(0, 51.5, 1e-3, 1e-3)))
    other = {"n": raster(tmp_path / "d.tif", crs="EPSG:28356")}
    refused("differ: .*UTM zone 56S.*MGA zone 56", raster(tmp_path / "e.tif"), data=other)
    refused("give `units: feet`", feet := raster(tmp_path / "f.tif", crs="EPSG:2227"))
    assert hyperuq.load_problem(lake(feet, units="ft")).model.gravity == pytest.approx(32.185, 1e-4)
    refused(r"1.5\d times too long", raster(tmp_path / "g.tif", crs="EPSG:3857"))
    refused("2 bands", raster(tmp_path / "h.tif", count=2))


def test_what_may_be_degrees_is_told(tmp_path):
    def doubts(file, **options):
        return "".join(Table.read({"file": file, **options}).warnings(1))

    lagos = raster(tmp_path / "a.tif", crs=None, corner=(3.3, 6.4, 1e-3, 1e-3))
    assert "may be in degrees" in doubts(lagos)
    assert not doubts(lagos, crs="local")
    assert not doubts(raster(tmp_path / "b.tif", crs=None, corner=(0, 0, 0.1, 0.1)))


@pytest.mark.parametrize(
    "text",
    [
        "Northing m Easting m\n0 0\n0 4\n2 6\n4 4\n4 0\n2 -2",
        "x,y,RL\n0,0,1\n4,0,1\n6,2,1\n4,4,2\n0,4,2\n-2,2,2",
        "A house,,\nid,x,y\n1,0,0\n1,4,0\n1,6,2\n1,4,4\n1,0,4\n1,-2,2",
    ],
)
def test_a_ring_under_any_header(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    inside = Table.read({"polygons": str(tmp_path / "a.txt")}).outlines
    assert inside([2, 5.5, 2], [2, 2, 5.5]).tolist() == [1, 1, 0]


def corners(ring, form="{},{}"):
    return "".join(form.format(EAST + x, NORTH + y) + "\n" for x, y in ring)


def geojson(*polygons, crs=UTM, origin=(EAST, NORTH)):
    shapes = [[(np.array([*ring, ring[0]]) + origin).tolist() for ring in one] for one in polygons]
    features = [
        {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": s}} for s in shapes
    ]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": features} | named)


@pytest.mark.parametrize(
    "texts",
    [
        [corners(SQUARE), corners(TRIANGLE)],
        [corners(SQUARE) + "\n" + corners(TRIANGLE)],
        [corners(SQUARE) + "NaN,NaN\n" + corners(TRIANGLE)],
        [corners([*SQUARE, SQUARE[0], *TRIANGLE, TRIANGLE[0]], "{} {}")],
        ["id,north,east\n" + corners(SQUARE, "1,{1},{0}") + corners(TRIANGLE, "2,{1},{0}")],
        [geojson([SQUARE], [TRIANGLE])],
    ],
)
def test_polygons_as_people_save_them(tmp_path, texts):
    for i, text in enumerate(texts):
        (tmp_path / f"{i}.txt").write_text(text)
    data = {"houses": {"polygons": str(tmp_path / "*.txt")}}
    result = solve(lake(raster(tmp_path / "a.tif"), data=data, walls="houses(x, y)"))
    x, y = X - EAST, Y - NORTH
    square = (abs(x - 7) < 3) & (abs(y - 6) < 2)
    triangle = (x > 20) & (y > 20) & ((x - 20) / 10 + (y - 20) / 8 < 1)
    np.testing.assert_array_equal(result.solid, square | triangle)


def test_a_polygon_with_a_hole_is_averaged_over_the_cells(tmp_path):
    (tmp_path / "a.geojson").write_text(geojson([SQUARE, [(5, 5), (6.3, 5), (5, 7)]]))
    model = {"name": "shallow_water", "bed": "where(pond(x, y), -1, 0)"}
    problem = lake(raster(tmp_path / "a.tif"), data={"pond": tmp_path / "a.geojson"}, model=model)
    assert float(solve(problem, cells=8).bed_mean.sum()) * 25 == pytest.approx(1.3 - 24, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (corners([(0, 0), (9, 9), (9, 0), (0, 7)]), "crosses itself"),
        (corners(SQUARE) + "\n" + corners([(5, 5), (6, 5), (5, 6)]), "line 6 .* within another"),
        (corners(SQUARE[:2]), "no ring"),
        (corners(SQUARE) + "5,", "line 5: has a gap"),
        (geojson([SQUARE], crs=None, origin=(151, -33)), "outside the domain.*degrees"),
        (geojson([SQUARE], crs="urn:ogc:def:crs:OGC:1.3:CRS84"), "in degrees"),
        (geojson([SQUARE], crs="EPSG:32755"), "systems differ"),
        ('{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}', "LineString"),
        ('{"type": "Polygon"', "not GeoJSON"),
    ],
)
def test_ambiguous_polygons_are_refused(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    data = {"houses": {"polygons": str(tmp_path / "a.txt")}}
    with pytest.raises(hyperuq.InputError, match=cause):
        hyperuq.load_problem(lake(raster(tmp_path / "a.tif"), data=data, walls="houses(x, y)"))


def test_a_study_takes_along_patterns_and_the_files_beside_a_raster(tmp_path):
    (tmp_path / "houses").mkdir()
    for i, ring in enumerate((SQUARE, TRIANGLE)):
        (tmp_path / f"houses/{i}.csv").write_text(corners(ring))
    raster(tmp_path / "a.asc", crs=None, driver="AAIGrid")
    (tmp_path / "a.prj").write_text(pyproj.CRS(UTM).to_wkt("WKT1_ESRI"))
    (tmp_path / "p").mkdir()
    problem = lake("../a.asc", data={"houses": {"polygons": "../houses/*.csv"}})
    (tmp_path / "p/p.yaml").write_text(json.dumps(problem))
    places = {str(place) for place in files_of(tmp_path / "p/p.yaml", set())[1]}
    assert places == {"p.yaml", "data/a.asc", "data/a.prj", "data/0.csv", "data/1.csv"}
    for name in ("a.prj", "houses/1.csv"):
        assert hyperuq_command("run", tmp_path / "p/p.yaml", "-o", tmp_path / name) == 2
