"""Italy's regions, provinces and market zones, from ISTAT's boundaries."""

import json
from pathlib import Path

import contourpy
import numpy as np
import pandas as pd
from matplotlib.path import Path as Polygon

from bm_env.core.files import read_text
from bm_env.core.units import Array
from bm_env.scenario.places import nearest

ZONES = ("NORD", "CNOR", "CSUD", "SUD", "SICI", "SARD")
_SOUTH_OF_NORD = {
    **dict.fromkeys(("Toscana", "Marche"), "CNOR"),
    **dict.fromkeys(("Umbria", "Lazio", "Abruzzo", "Campania"), "CSUD"),
    **dict.fromkeys(("Molise", "Puglia", "Basilicata", "Calabria"), "SUD"),
    "Sicilia": "SICI",
    "Sardegna": "SARD",
}


def zone_of(region: str) -> str:
    return _SOUTH_OF_NORD.get(region, "NORD")


def _italian(name: str) -> str:
    return name.split("/")[0]  # bilingual regions carry both names


class Regions:
    """The 20 regions' shapes."""

    def __init__(self, sources: Path) -> None:
        self._rings: list[tuple[str, Array]] = []
        for feature in json.loads(read_text(sources / "geo/limits_IT_regions.geojson"))["features"]:
            shape = feature["geometry"]
            polygons = shape["coordinates"] if shape["type"] == "MultiPolygon" else [shape["coordinates"]]
            self._rings += [(_italian(feature["properties"]["reg_name"]), np.array(p[0])) for p in polygons]

    def containing(self, points: Array) -> Array:
        """The region of each (lon, lat), or "" outside Italy."""
        names = np.full(len(points), "", dtype=object)
        for name, ring in self._rings:
            near = np.flatnonzero(((points >= ring.min(0)) & (points <= ring.max(0))).all(1))
            names[near[Polygon(ring).contains_points(points[near])]] = name
        return names

    def closest(self, points: Array) -> Array:
        """Like `containing`, but a point off the coast gets the nearest region."""
        names = self.containing(points)
        owners = np.concatenate([[name] * len(ring) for name, ring in self._rings])
        coast = np.concatenate([ring for _, ring in self._rings])
        outside = names == ""
        names[outside] = owners[nearest(points[outside], coast)].tolist()
        return names

    def outline(self) -> pd.DataFrame:
        """Each zone's contour on a raster of 0.1°: enough for a small map."""
        lon, lat = np.meshgrid(np.arange(6.3, 19, 0.1), np.arange(36.3, 47.4, 0.1))
        regions = self.containing(np.column_stack([lon.ravel(), lat.ravel()]))
        zones = np.array([zone_of(name) if name else "" for name in regions]).reshape(lon.shape)
        rings = [
            pd.DataFrame(((ring[:-2:2] + ring[1:-1:2]) / 2).round(2), columns=["lon", "lat"]).assign(zone=zone)
            for zone in ZONES
            for ring in map(np.asarray, contourpy.contour_generator(lon, lat, zones == zone).lines(0.5))
            if len(ring) > 20
        ]
        return pd.concat(ring.assign(ring=number) for number, ring in enumerate(rings))


def provinces(sources: Path) -> pd.DataFrame:
    """The 107 provinces by name: region, zone, and the centre of the boundary."""
    topology = json.loads(read_text(sources / "geo/limits_IT_provinces.topo.json"))
    scale, origin = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + origin for arc in topology["arcs"]]
    rows = {}
    for shape in topology["objects"]["provinces"]["geometries"]:
        polygons = shape["arcs"] if shape["type"] == "MultiPolygon" else [shape["arcs"]]
        rings = [np.concatenate([arcs[max(arc, ~arc)] for arc in polygon[0]]) for polygon in polygons]
        lon, lat = max(rings, key=len).mean(0).round(2)
        region = _italian(shape["properties"]["reg_name"])
        name = shape["properties"]["prov_name"]
        rows["Aosta" if "Aosta" in name else name] = (region, zone_of(region), lon, lat)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["region", "zone", "lon", "lat"])
