"""Arranging a compiled model as a cone program.

Every value in the program is a sum of products of three factors: a fixed weight, a coefficient from
the model's table, and a number from a method's bound (see `_forms.template.numbers`). The layout
lists those products once, so that a re-solve with new data is three array operations.
"""

import numpy as np
from scipy import sparse

from .._components.terms import Terms
from .._conic.program import Matrix, Pattern, Program
from .._forms.limits import MATRIX_NONZEROS, refuse_beyond
from .._forms.template import Rows, Shape, Template, numbers, shape_of, template
from .._types import Array
from ..methods._bound import RowBound
from .compiled import OBJECTIVE, Compiled
from .groups import Group
from .negligible import Negligible

# The sections of the program's rows, in order. The objective is laid out as one last row.
_ZERO, _NONNEGATIVE, _CONE, _COST = range(4)
_ONE = np.ones(1)
# A g with more terms than this in its average coefficient is copied to variables, to save nonzeros.
_LIFT_ABOVE = 4
#: With more nonzeros than this in all cones, those with `LARGE_CONE` or more may be left out.
MANY_NONZEROS, LARGE_CONE = 3_000_000, 500


class Layout:
    """The place in the cone program of each number of a compiled model.

    `bounds` has the fitted bound of each group. If `multiplied`, each row's margin, which is what
    its bound adds to the mean, will be scaled by a multiplier of its own. `waiting` is a mask of
    the chance constraints' rows that are left out for now.
    """

    #: A mask of the rows that were left out until a point broke them, or None.
    added: Array | None = None

    def __init__(
        self,
        compiled: Compiled,
        bounds: list[RowBound],
        multiplied: bool,
        waiting: Array | None = None,
    ) -> None:
        self.compiled, self.multiplied = compiled, multiplied
        self.waiting = np.zeros(len(compiled.rows), dtype=bool) if waiting is None else waiting
        self.shapes = [shape_of(bound) for bound in bounds]
        table = self._table = compiled.table
        self._one = len(table.coefficients)  # then come the rows' multipliers
        self._entries: list[list[list[Array]]] = [[] for _ in range(4)]
        self._heights = [0, 0, 0, 1]
        self._width = len(table.variables) + 1
        self._cone_sizes: list[int] = []
        self._next_number = 1
        self._terms = table.sums((table.columns > 0).astype(float))
        self._signs, self._read_bounds = _signs(compiled), compiled.lower
        self._refuse_too_large()
        self._add_expressions(_COST, np.zeros(1, dtype=np.intp), np.array([OBJECTIVE]), 0, 1.0)
        self._equality_rows = self._add_plain(_ZERO, compiled.equalities, -1.0)
        self.inequality_rows = self._add_plain(_NONNEGATIVE, compiled.inequalities, -1.0)
        for quadratic in compiled.quadratics:
            self._add_plain(_CONE, quadratic.edges, 1.0)
            self._cone_sizes.append(len(quadratic.edges))
        self.limit_rows = np.full(len(compiled.rows), -1)
        #: For each row under a cap, the first column of the part of g that is left to its margin.
        self.parts = np.full(len(compiled.rows), -1)
        self._constant = [
            self._add_group(group, bound, shape)
            for group, bound, shape in zip(compiled.groups, bounds, self.shapes)
        ]
        self._close()

    def with_rows(self, bounds: list[RowBound], needed: Array) -> "Layout":
        """Return a layout that also has the rows in this mask."""
        layout = Layout(self.compiled, bounds, self.multiplied, self.waiting & ~needed)
        if needed is not self.waiting:
            layout.added = needed if self.added is None else needed | self.added
        return layout

    def fits(self, bounds: list[RowBound], multiplied: bool) -> bool:
        """Whether the layout still serves for these fitted bounds.

        If it does, it also takes in any change to the variables' own bounds.
        """
        if self.multiplied != multiplied or self.shapes != [shape_of(bound) for bound in bounds]:
            return False
        if self._read_bounds is not self.compiled.lower:
            relied_on = self._signs != 0
            if (_signs(self.compiled)[relied_on] != self._signs[relied_on]).any():
                return False
            self._take_bounds()
        return True

    def _take_bounds(self) -> None:
        compiled = self.compiled
        self._read_bounds = compiled.lower
        free = np.full(self.pattern.width - len(compiled.lower), np.inf)
        self._lower, self._upper = np.append(compiled.lower, -free), np.append(compiled.upper, free)
        self._negligible = Negligible(compiled)

    def program(self, bounds: list[RowBound], multipliers: Array | None) -> Program:
        """Return the cone program for the table's current numbers and these fitted bounds."""
        table = self._table
        pieces, sums = [_ONE], None
        for group, bound, constant in zip(self.compiled.groups, bounds, self._constant):
            pieces.append(numbers(bound))
            if group.numeric is not None:
                scale = 1.0 if multipliers is None else multipliers[group.rows]
                pieces.append(group.numeric_levels(bound, scale)[constant])
            elif len(constant):
                sums = table.sums(table.coefficients) if sums is None else sums
                g = sums[group.g[constant]]
                scale = 1.0 if multipliers is None else multipliers[group.rows[constant]]
                pieces.append(bound.level(g, scale))
        extra = () if multipliers is None else multipliers
        coefficients = np.concatenate([table.coefficients, (1.0,), extra])
        self._negligible.fold(coefficients)
        values = (
            self._weight * coefficients[self._coefficient] * np.concatenate(pieces)[self._number]
        )
        flat, pattern = np.bincount(self._slot, values, self._slots), self.pattern
        cut, end = len(pattern.rows), len(pattern.rows) + pattern.height
        a, b, offset, q = flat[:cut], flat[cut:end], float(flat[end]), flat[end + 1 :]
        ends, integers = (self._lower, self._upper), self.compiled.integers
        return Program(pattern, a, b, q, *ends, offset, self._quadratic, integers)

    def _refuse_too_large(self) -> None:
        """Estimate the program's nonzeros, and raise a DDCCError before building too many."""
        costs = []
        for group, shape in zip(self.compiled.groups, self.shapes):
            cones = self._terms[group.g].any(axis=1) & ~self.waiting[group.rows]
            count = len(set(group.twin[cones].tolist())) if shape.is_symmetric else int(cones.sum())
            costs.append((count * shape.nonzeros, group.request.title))
        if costs:
            refuse_beyond(MATRIX_NONZEROS, sum(cost for cost, _ in costs), max(costs)[1])

    def _new_rows(self, section: int, count: int) -> Array:
        self._heights[section] += count
        return np.arange(self._heights[section] - count, self._heights[section])

    def _add(self, section: int, *fields: Array | float) -> None:
        """List some products. The fields are row, column, coefficient, number and weight.

        The coefficient and the number are given by their positions. Number 0 is the constant 1.
        """
        self._entries[section].append([a.ravel() for a in np.broadcast_arrays(*fields)])

    def _add_expressions(
        self,
        section: int,
        rows: Array,
        expressions: Array,
        number: Array | int,
        weight: Array | float,
    ) -> None:
        """Add expressions of the table to rows, each times a bound's number and a weight."""
        fields = np.broadcast_arrays(rows, expressions, number, weight)
        rows, expressions, number, weight = (field.ravel() for field in fields)
        terms, which = self._table.terms_of(expressions)
        self._add(
            section, rows[which], self._table.columns[terms], terms, number[which], weight[which]
        )

    def _add_plain(self, section: int, expressions: list[int], weight: float) -> Array:
        """Give each expression a new row, times the weight, and return those rows."""
        rows = self._new_rows(section, len(expressions))
        self._add_expressions(section, rows, np.array(expressions, dtype=np.intp), 0, weight)
        return rows

    def _add_group(self, group: Group, bound: RowBound, shape: Shape) -> Array:
        """Lay out a group's rows. Returns the members whose g, and so whose bound, is constant."""
        base = self._next_number
        self._next_number += len(numbers(bound))
        members = np.flatnonzero(~(self.compiled.unlimited[group.h] | self.waiting[group.rows]))
        limits = np.full(len(group.rows), -1)
        limits[members] = self._new_rows(_NONNEGATIVE, len(members))
        self.limit_rows[group.rows] = limits
        self._add_expressions(_NONNEGATIVE, limits[members], group.h[members], 0, -1.0)
        terms = self._terms[group.g].sum(axis=1)
        # Under a cap, the solver splits g even where all of its variables are fixed.
        is_split = shape.has_cap and not group.request.is_constant
        is_number = (terms[members] == 0) & (not is_split)
        constant, members = members[is_number], members[~is_number]
        places = self._next_number + np.arange(len(constant))
        self._next_number += len(constant)
        self._add(_NONNEGATIVE, limits[constant], 0, self._one, places, -1.0)
        if not len(members):
            return constant
        center = base + 5 + np.arange(shape.size)  # five scalars precede it in `numbers`
        self._add_expressions(_NONNEGATIVE, limits[members, None], group.g[members], center, -1.0)
        owners = group.twin[members] if shape.is_symmetric else members
        signs = self._signs[group.g[owners]] * (shape.region == "box" and not self.multiplied)
        lifted = (terms[owners] > _LIFT_ABOVE * shape.size) & (shape.size > 1)
        kinds, kind_of = np.unique(np.column_stack([signs, lifted]), axis=0, return_inverse=True)
        for i, (*own_signs, is_lifted) in enumerate(kinds.tolist()):
            chosen = kind_of.ravel() == i
            pattern = template(shape, tuple(own_signs), False, bool(is_lifted))
            self._add_margins(group, pattern, base, members[chosen], owners[chosen], limits)
        return constant

    def _add_margins(
        self,
        group: Group,
        pattern: Template,
        base: int,
        members: Array,
        owners: Array,
        limits: Array,
    ) -> None:
        """Copy a template's rows and variables for each owner, and add the members' margins.

        A member's owner is the row whose cone it uses: itself, or its twin.
        """
        owners, owner_of = np.unique(owners, return_inverse=True)
        extra = pattern.width - pattern.size
        first = self._width + extra * np.arange(len(owners))
        self._width += extra * len(owners)
        self._cone_sizes += pattern.cone_sizes * len(owners)

        def add_template_rows(
            section: int,
            rows: Rows,
            top: Array,
            own: Array | slice,
            factor: Array | int,
            sign: float,
        ) -> None:
            on_g = rows.column < pattern.size
            g = group.g[owners[own]][:, rows.column[on_g]]
            at, number, weight = top[:, None] + rows.row, base + rows.place, sign * rows.sign
            self._add_expressions(section, at[:, on_g], g, number[on_g], weight[on_g])
            columns = first[own, None] + rows.column[~on_g] - pattern.size
            self._add(section, at[:, ~on_g], columns, factor, number[~on_g], weight[~on_g])

        for section, rows in enumerate((pattern.zero, pattern.nonnegative, pattern.cone)):
            if rows.count:
                top = self._new_rows(section, rows.count * len(owners))[:: rows.count]
                add_template_rows(section, rows, top, slice(None), self._one, 1.0)
        factor = self._one + (1 + group.rows[members, None] if self.multiplied else 0)
        add_template_rows(_NONNEGATIVE, pattern.margin, limits[members], owner_of, factor, -1.0)
        if len(pattern.rest.column):
            add_template_rows(
                _NONNEGATIVE, pattern.rest, limits[members], owner_of, self._one, -1.0
            )
            self.parts[group.rows[members]] = first[owner_of] - 1

    def _close(self) -> None:
        """Stack the sections, and work out which value of the program each product adds to.

        Those values lie in one flat array: A's entries, then b, the objective's constant, and q.
        """
        tops = np.cumsum([0, *self._heights])
        height, width = int(tops[_COST]), self._width - 1
        for top, parts in zip(tops, self._entries):
            for part in parts:
                part[0] = part[0] + top
        parts = [part for section in self._entries for part in section]
        row, column, coefficient, number, weight = map(np.concatenate, zip(*parts))
        del self._entries
        in_matrix, in_cost = (row < height) & (column > 0), row == height
        keys, slots = np.unique(
            (column[in_matrix] - 1) * height + row[in_matrix], return_inverse=True
        )
        slot = len(keys) + np.where(in_cost, height + column, row)
        slot[in_matrix] = slots
        self._slot, self._coefficient, self._number = slot, coefficient, number
        self._weight = np.where(in_matrix, -weight, weight)
        self._slots = len(keys) + height + 1 + width
        zeros, nonnegatives = self._heights[:2]
        self.inequality_rows += zeros
        # The cones' own equations lie between the model's equalities and its inequalities.
        self.ordinary_rows = np.concatenate([self._equality_rows, self.inequality_rows])
        self.limit_rows[self.limit_rows >= 0] += zeros
        self.listed_limits = self.limit_rows[self.limit_rows >= 0]
        columns, rows = np.divmod(keys, max(height, 1))
        self._quadratic = _hessian(self.compiled.quadratic, width)
        self.pattern = Pattern(width, rows, columns, zeros, nonnegatives, self._cone_sizes)
        self.cone_tops = self.pattern.heads[: len(self.compiled.quadratics)].tolist()
        self._take_bounds()


def first_waiting(compiled: Compiled, bounds: list[RowBound]) -> Array:
    """Return a mask of the rows to leave out until a point breaks them.

    Those are the rows with large cones and no variable that has a cost, such as a network's lines,
    if laying them out would take long. Few of them usually bind.
    """
    waiting, table = np.zeros(len(compiled.rows), dtype=bool), compiled.table
    sizes = [shape_of(bound).nonzeros * bool(g.g.size) for g, bound in zip(compiled.groups, bounds)]
    total = sum(size * len(group.rows) for size, group in zip(sizes, compiled.groups))
    if total <= MANY_NONZEROS or len(compiled.integers):
        return waiting
    has_cost = np.zeros(len(table.variables) + 1, dtype=bool)
    has_cost[table.columns[table.owners == OBJECTIVE]] = True
    has_cost[[column for pair in compiled.quadratic or () for column in pair]] = True
    is_costly = table.sums((has_cost[table.columns] & (table.columns > 0)).astype(float)) > 0
    for size, group in zip(sizes, compiled.groups):
        if size >= LARGE_CONE:
            waiting[group.rows] = ~(is_costly[group.h] | is_costly[group.g].any(axis=1))
    return waiting


def _signs(compiled: Compiled) -> Array:
    """Return each expression's sign, or 0 if the variables' bounds or a parameter leave it open."""
    table = compiled.table
    # Column 0, the constant, is a variable held at 1.
    ends = np.array([np.append(1, compiled.lower), np.append(1, compiled.upper)])
    c, ends = table.coefficients, ends[:, table.columns]
    low, high = (
        table.sums(c * np.where(c > 0, same, np.where(c < 0, other, 0)))
        for same, other in (ends, ends[::-1])
    )
    return np.where(low >= 0, 1, np.where(high <= 0, -1, 0)) * ~table.is_volatile


def _hessian(products: Terms | None, width: int) -> Matrix | None:
    """Return the matrix P for which x'Px/2 is the sum of these products."""
    if not products:
        return None
    rows, columns = np.array(list(products)).T - 1
    half = sparse.csc_matrix((list(products.values()), (rows, columns)), shape=(width, width))
    return half + half.T
