"""Gmsh's formats 2 and 4, ASCII and binary.

meshio reads these too, but it keeps one physical group of each entity and one group of each name, and it
refuses parametric, partitioned and ``Mesh.SaveAll`` files.
"""

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from ...errors import InputError
from ...util.arrays import Array
from .contents import CellBlock, MeshFile, unusable_cells
from .gmsh_sections import GmshSections, Section

Key = tuple[int, int]
"""The dimension and the tag of an entity or of a physical group. Each dimension has tags of its own."""

# Gmsh's element types, from order 1 up. An incomplete cell has nodes on its sides only.
_LINES = 1, 8, 26, 27, 28, 62, 63, 64, 65, 66
_TRIANGLES = 2, 9, 21, 23, 25, 42, 43, 44, 45, 46
_INCOMPLETE_TRIANGLES = 2, 9, 20, 22, 24, 52, 53, 54, 55, 56
_QUADS = 3, 10, 36, 37, 38, 47, 48, 49, 50, 51
_INCOMPLETE_QUADS = 3, 16, 39, 40, 41, 57, 58, 59, 60, 61
_SHAPES = {
    15: (1, 1, 1),
    **{kind: (2, p, p + 1) for p, kind in enumerate(_LINES, 1)},
    **{kind: (3, p, (p + 1) * (p + 2) // 2) for p, kind in enumerate(_TRIANGLES, 1)},
    **{kind: (3, p, 3 * p) for p, kind in enumerate(_INCOMPLETE_TRIANGLES, 1)},
    **{kind: (4, p, (p + 1) ** 2) for p, kind in enumerate(_QUADS, 1)},
    **{kind: (4, p, 4 * p) for p, kind in enumerate(_INCOMPLETE_QUADS, 1)},
}
"""The number of corners, the order and the number of nodes of each type."""

_NAME = re.compile(r'\s*(\d+)\s+(-?\d+)\s+(?:"(.*)"|(\S+))\s*')
_PARTITION_GROUP = re.compile(r"_part\{([\d,]+)\}_physical\{(-?\d+)\}_dim\{\d\}")
_SAVE_WHOLE = "save the mesh as one file, with Mesh.PartitionSplitMeshFiles off"


def read_gmsh(data: bytes) -> MeshFile:
    """Return the contents of a Gmsh file. A physical group without a name goes by its number."""
    sections = GmshSections(data)
    if int(sections.version) not in (2, 4):
        raise InputError(f"it is in Gmsh's format {sections.version:g}; save it as 4.1 or 2.2")
    reader = _Format2() if sections.version < 3 else _Format4(sections.version)
    parsers = reader.parsers()
    for name, section in sections:
        try:
            if name == "PhysicalNames":
                reader.read_names(section)
            elif name in parsers:
                parsers[name](section)
                if section.remaining("int"):
                    raise ValueError("it holds more than its counts say")
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise InputError(f"its section ${name} is broken: {error}; save the file again") from error
    return reader.contents()


def _shape(kind: int) -> tuple[int, int, int]:
    if kind not in _SHAPES:
        from meshio.gmsh import gmsh_to_meshio_type

        raise unusable_cells(gmsh_to_meshio_type.get(kind, f"type {kind}"))
    return _SHAPES[kind]


def _dimension(kind: int) -> int:
    return min(_shape(kind)[0] - 1, 2)


class _Format(ABC):
    """Collects a file's sections. Cells refer to their nodes by tag, until `contents` renumbers them."""

    def __init__(self) -> None:
        self.names: dict[Key, str] = {}
        self.node_tags = [np.empty(0, np.int64)]
        self.points = [np.empty((0, 3))]

    @abstractmethod
    def parsers(self) -> dict[str, Callable[[Section], None]]:
        """Return the method that reads each section of numbers."""

    @abstractmethod
    def blocks(self) -> list[CellBlock]:
        """Return the cells, with the names of their groups."""

    def warnings(self) -> tuple[str, ...]:
        """Return the reasons to doubt that the file holds what its author meant."""
        return ()

    def read_names(self, section: Section) -> None:
        """Read ``$PhysicalNames``, which is text in a binary file too."""
        lines = [line for line in section.body.decode(errors="replace").split("\n") if line.strip()]
        for line in lines[1:]:
            entry = _NAME.fullmatch(line)
            if entry is None:
                raise ValueError(f"{line!r:.60} is not a dimension, a tag and a name")
            if name := entry[3] or entry[4]:
                self.names[int(entry[1]), abs(int(entry[2]))] = name

    def add_nodes(self, tags: Array, coordinates: Array) -> None:
        """Keep nodes, without any parametric coordinates that follow x, y and z."""
        self.node_tags.append(tags.ravel())
        self.points.append(coordinates[:, :3])

    def block(self, kind: int, nodes: Array, tags: Iterable[int]) -> CellBlock:
        """Return cells of one of Gmsh's types, which are in the physical groups with the given tags."""
        vertices, order, _ = _shape(kind)
        return CellBlock(vertices, order, nodes, self.group_names(_dimension(kind), tags))

    def group_names(self, dimension: int, tags: Iterable[int]) -> tuple[str, ...]:
        """Name physical groups. The sign of a tag is an orientation, and 0 is no group."""
        taken = {name for key, name in self.names.items() if key[0] == dimension}
        names = []
        for part in tags:
            tag = self._whole_group(dimension, abs(part))
            if (dimension, tag) in self.names:
                names.append(self.names[dimension, tag])
            elif tag and str(tag) not in taken:
                names.append(str(tag))
        return tuple(names)

    def _whole_group(self, dimension: int, tag: int) -> int:
        """Undo ``Mesh.PartitionOldStyleMsh2 = 0``, which splits each group into one for each partition."""
        part = _PARTITION_GROUP.fullmatch(self.names.get((dimension, tag), ""))
        if part is None:
            return tag
        is_interface = "," in part[1]
        return 0 if is_interface else abs(int(part[2]))

    def contents(self) -> MeshFile:
        """Return the mesh, with rows of the points in place of the nodes' tags."""
        tags, first, counts = np.unique(np.concatenate(self.node_tags), return_index=True, return_counts=True)
        if (counts > 1).any():
            raise InputError(f"it lists node {tags[counts > 1][0]} twice; save the file again")
        blocks = []
        for block in self.blocks():
            rows = np.searchsorted(tags, block.nodes)
            if (rows == len(tags)).any() or (tags[rows] != block.nodes).any():
                raise InputError("a cell refers to a node that the file does not list")
            blocks.append(block._replace(nodes=rows))
        return MeshFile(np.concatenate(self.points)[first], blocks, self.warnings())


class _Format2(_Format):
    """Each element carries one physical tag, and is repeated for each group that it is in."""

    def __init__(self) -> None:
        super().__init__()
        self.elements: list[tuple[int, int, Array]] = []
        self.partitions: set[int] = set()

    def parsers(self) -> dict[str, Callable[[Section], None]]:
        return {"Nodes": self._nodes, "ParametricNodes": self._parametric_nodes, "Elements": self._elements}

    def _nodes(self, section: Section) -> None:
        self.add_nodes(*section.table(section.count_line(), ("int", 1), ("double", 3)))

    def _parametric_nodes(self, section: Section) -> None:
        for _ in range(section.count_line()):
            tag, point, entity = section.table(1, ("int", 1), ("double", 3), ("int", 2))
            self.add_nodes(tag, point)
            # A node on a curve has one parameter, and one on a surface two.
            section.numbers("double", int(entity[0, 0]) % 3)

    def _elements(self, section: Section) -> None:
        count = section.count_line()
        values = section.table(1, ("int", section.remaining("int")))[0][0]
        for (kind, tag_count), starts in _element_starts(values, count, section.binary).items():
            rows = values[np.add.outer(starts, np.arange(tag_count + _shape(kind)[2]))]
            # The tags are the physical group, the entity, the number of partitions, and the owning one.
            physical = rows[:, 0] if tag_count else np.zeros(len(rows), int)
            if tag_count > 3:
                self.partitions.update(rows[rows[:, 2] > 0, 3].tolist())
            for tag in np.unique(physical).tolist():
                self.elements.append((kind, tag, rows[physical == tag, tag_count:]))

    def blocks(self) -> list[CellBlock]:
        return [self.block(kind, nodes, [tag]) for kind, tag, nodes in self.elements]

    def warnings(self) -> tuple[str, ...]:
        found = []
        if self.names and not any(tag for _, tag, _ in self.elements):
            found.append(
                "it names physical groups but puts no cell in them, as format 2.2 does under Mesh.SaveAll, "
                "so it has no named boundaries; turn that off, or save it in format 4.1"
            )
        if len(self.partitions) == 1:
            found.append(f"it holds one partition only; if there are others, {_SAVE_WHOLE}")
        return tuple(found)


def _element_starts(values: Array, count: int, binary: bool) -> dict[tuple[int, int], list[int]]:
    """Return, for each type of element and number of tags, where the tags of each such element start.

    As text, an element is its number, its type, its number of tags, the tags and the nodes. In binary, a
    header of the type, a count and the number of tags is followed by so many numbers, tags and nodes.
    """
    starts: dict[tuple[int, int], list[int]] = defaultdict(list)
    numbers = values.data
    position = 0
    while count > 0 and position + 3 <= len(numbers):
        if binary:
            kind, alike, tag_count = numbers[position : position + 3]
        else:
            alike = 1
            kind = numbers[position + 1]
            tag_count = numbers[position + 2]
        first = position + 3 + binary
        width = binary + tag_count + _shape(kind)[2]
        position += 3 + alike * width
        if tag_count < 0 or alike < 0 or position > len(numbers):
            break
        starts[kind, tag_count].extend(range(first, position, width))
        count -= alike
    if count or position != len(numbers):
        raise ValueError("its elements do not add up to its count")
    return starts


class _Format4(_Format):
    """Elements come in blocks by entity, and each entity lists its physical tags."""

    def __init__(self, version: float) -> None:
        super().__init__()
        self.legacy = version < 4.1
        self.physical_tags: dict[Key, list[int]] = {}
        self.partitioned: list[Key] = []
        self.elements: list[tuple[int, int, Array]] = []

    def parsers(self) -> dict[str, Callable[[Section], None]]:
        return {
            "Entities": self._entities,
            "PartitionedEntities": self._partitioned_entities,
            "Nodes": self._nodes,
            "Elements": self._elements,
        }

    def _entities(self, section: Section) -> None:
        for dimension, count in enumerate(section.numbers("size", 4)):
            for _ in range(count):
                (tag,) = section.numbers("int", 1)
                self.physical_tags[dimension, tag] = self._rest_of_entity(section, dimension)

    def _partitioned_entities(self, section: Section) -> None:
        _, ghost_count = section.numbers("size", 2)
        section.numbers("int", 2 * ghost_count)
        for dimension, count in enumerate(section.numbers("size", 4)):
            for _ in range(count):
                tag, parent_dimension, _ = section.numbers("int", 3)
                section.counted_list()
                physical = self._rest_of_entity(section, dimension)
                # An interface between partitions may inherit its parent's tags, which mean other groups here.
                if parent_dimension == dimension:
                    self.physical_tags[dimension, tag] = physical
                    self.partitioned.append((dimension, tag))

    def _rest_of_entity(self, section: Section, dimension: int) -> list[int]:
        """Return an entity's physical tags, which stand between its bounding box and its boundary."""
        section.numbers("double", 6 if dimension or self.legacy else 3)
        physical = section.counted_list()
        if dimension:
            section.counted_list()
        return physical

    def _block_headers(self, section: Section) -> Iterable[tuple[int, int, int, int]]:
        """Yield each block's dimension, entity, type (or whether it is parametric) and length."""
        for _ in range(section.numbers("size", 2 if self.legacy else 4)[0]):
            dimension, entity, kind = section.numbers("int", 3)
            if self.legacy:
                dimension, entity = entity, dimension
            yield dimension, entity, kind, section.numbers("size", 1)[0]

    def _nodes(self, section: Section) -> None:
        for dimension, _, parametric, count in self._block_headers(section):
            coordinates = "double", 3 + (dimension if parametric else 0)
            if self.legacy:
                self.add_nodes(*section.table(count, ("int", 1), coordinates))
            else:
                self.add_nodes(*section.table(count, ("size", 1)), *section.table(count, coordinates))

    def _elements(self, section: Section) -> None:
        for _, entity, kind, count in self._block_headers(section):
            (rows,) = section.table(count, ("int" if self.legacy else "size", 1 + _shape(kind)[2]))
            self.elements.append((kind, entity, rows[:, 1:]))

    def blocks(self) -> list[CellBlock]:
        self._check_partitions()
        return [
            self.block(kind, nodes, self.physical_tags.get((_dimension(kind), entity), ()))
            for kind, entity, nodes in self.elements
        ]

    def _check_partitions(self) -> None:
        """Refuse one file of a split mesh, which lists every partition but holds the cells of one."""
        saved = {(_dimension(kind), entity) for kind, entity, _ in self.elements}
        dimension = max((key[0] for key in saved), default=0)
        parts = [key for key in self.partitioned if key[0] == dimension]
        # Once there are physical groups, Gmsh may save nothing else.
        expected = [key for key in parts if self.physical_tags[key]] or parts
        if not saved.issuperset(expected):
            raise InputError(f"it holds only some of the mesh's partitions; {_SAVE_WHOLE}")
