"""The pairs of configurations in a set that one term of H connects.

A term changes the modes of one channel, or those of the impurity. So it connects only configurations that
agree on all other modes. These form a group, which is small enough to be searched within the cache.

The searches run twice. The first time they count the elements of each row, and the second time they write
them, so that no memory is taken beyond that of the matrix. Only the rows of one `share` are served.
"""

from typing import NamedTuple

import numpy as np

from ..support.compilation import kernel
from .hashes import Hasher, hash_of_row, mode_hashes
from .instructions import AHEAD, popcount, prefetch

_ROW_BITS = np.uint64(2**31 - 1)  # of a label; its other bits are from the hash of the group
_MARKS_PER_ROW = 8  # in the table that tells a share's groups; more would let fewer of the others pass


class Groups(NamedTuple):
    """Group g has the rows members[starts[g] : starts[g + 1]]. Rarely, one stands for two true groups."""

    members: np.ndarray
    starts: np.ndarray


class Elements(NamedTuple):
    """Where the elements of the rows from `first` on go. While `columns` is empty they are only counted."""

    first: int
    cursors: np.ndarray  # for each row, the place of its next element
    columns: np.ndarray
    codes: np.ndarray  # 2 × (1 + the number of the term), plus 1 if the sign is negative


def groups(configurations: np.ndarray, hashes: np.ndarray, changing: Hasher, share: slice) -> Groups:
    """Group the rows that agree outside the `changing` modes, if they are several and one is in the share."""
    rows = share.stop - share.start
    is_whole = rows == len(hashes)  # then one row sets one mark, which every group has
    marks = np.zeros(1 if is_whole else 2 ** (_MARKS_PER_ROW * rows).bit_length(), bool)
    marking = (0, min(rows, 1)) if is_whole else (share.start, share.stop)
    labels = np.empty(len(hashes), np.uint64)
    labels = labels[: _label(configurations.view(np.uint8), hashes, *changing, *marking, marks, labels)]
    labels.sort()
    return Groups(*_runs(labels, len(hashes), share.start, share.stop))


@kernel(allocates=False)
def _label(
    octets: np.ndarray,
    hashes: np.ndarray,
    places: np.ndarray,
    table: np.ndarray,
    first: int,
    end: int,
    marks: np.ndarray,
    labels: np.ndarray,
) -> int:
    """Mark the groups of the rows from `first` to `end`. Label the rows of those groups, and count them."""
    last = np.uint64(marks.size - 1)
    for row in range(first, end):
        marks[(hashes[row] ^ hash_of_row(octets, row, places, table)) & last] = True
    count = 0
    for row in range(len(hashes)):
        key = hashes[row] ^ hash_of_row(octets, row, places, table)
        labels[count] = (key & ~_ROW_BITS) | np.uint64(row)
        count += marks[key & last]
    return count


@kernel()
def _runs(labels: np.ndarray, rows: int, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the fields of `Groups`, from the sorted labels of some of the `rows`.

    The groups are ordered by their first rows, so that the searches go through memory nearly in order.
    """
    beginnings = np.zeros(rows, np.int32)  # for the first row of a wanted group, 1 + the place of its label
    begin = count = used = 0
    is_wanted = False
    for k in range(labels.size):
        is_wanted = is_wanted or bool(first <= np.int64(labels[k] & _ROW_BITS) < end)
        if k + 1 == labels.size or (labels[k] ^ labels[k + 1]) > _ROW_BITS:
            if is_wanted and k > begin:
                beginnings[labels[begin] & _ROW_BITS] = begin + 1
                count += 1
                used += k + 1 - begin
            begin = k + 1
            is_wanted = False
    members = np.empty(used, np.int32)
    starts = np.zeros(count + 1, np.int32)
    used = 0
    beginnings = beginnings[beginnings > 0] - 1
    for group, place in enumerate(beginnings):
        prefetch(labels, beginnings[min(group + AHEAD, count - 1)])
        k = int(place)
        while k < labels.size and (labels[k] ^ labels[place]) <= _ROW_BITS:
            members[used] = labels[k] & _ROW_BITS
            used += 1
            k += 1
        starts[group + 1] = used
    return members, starts


@kernel(inline="always")
def _enter(elements: Elements, row: int, column: int, term: int, parity: int) -> None:
    """Count or write one element, if its row is served and its term is not −1."""
    place = np.uint64(row - elements.first)
    if place < elements.cursors.size and term >= 0:
        if elements.columns.size:
            entry = np.uint64(elements.cursors[place])
            elements.columns[entry] = column
            elements.codes[entry] = 2 * (term + 1) + (parity & 1)
        elements.cursors[place] += 1


class Hops(NamedTuple):
    """The one-body terms of a channel."""

    first_mode: int
    mask: np.ndarray  # of its modes
    terms: np.ndarray  # [i, j] is the number of the term c†_i c_j, or −1 if H lacks it


def enter_hops(
    elements: Elements, grouped: Groups, configurations: np.ndarray, hashes: np.ndarray, hops: Hops
) -> None:
    """Enter the hops within one channel.

    Two configurations differ by a hop if removing one electron from each leaves the same remainder. That
    costs a look-up for each electron that some other member of the group lacks, where trying every hop would
    cost one for each electron and hole.
    """
    most = int(np.diff(grouped.starts).max(initial=0)) * len(hops.terms)  # little of it is ever touched
    scratch = np.empty((most, 4), np.int64), np.empty(most, np.uint64), np.empty(4 * most, np.int64)
    by_mode = mode_hashes(configurations.shape[1])
    _enter_hops(elements, grouped, configurations, hashes, by_mode, hops, hops.mask.copy(), *scratch)


@kernel(allocates=False)
def _enter_hops(
    elements: Elements,
    grouped: Groups,
    configurations: np.ndarray,
    hashes: np.ndarray,
    by_mode: np.ndarray,
    hops: Hops,
    movable: np.ndarray,
    removals: np.ndarray,
    keys: np.ndarray,
    table: np.ndarray,
) -> None:
    """Do the work of `enter_hops`. The last four arrays are for its own use.

    A removal is listed with its row, its mode, its parity, and the previous one that left the same remainder.
    """
    members, starts = grouped
    first_mode, mask, terms = hops
    low_word, end_word = first_mode // 64, (first_mode + len(terms) + 63) // 64
    for group in range(starts.size - 1):
        for word in range(low_word, end_word):
            lacking = np.uint64(0)
            for k in range(starts[group], starts[group + 1]):
                soon = members[min(k + AHEAD, members.size - 1)]
                prefetch(configurations, soon * mask.size + word)
                prefetch(hashes, soon)
                lacking |= ~configurations[np.uint64(members[k]), word]
            movable[word] = lacking & mask[word]

        count = 0
        for k in range(starts[group], starts[group + 1]):
            row = np.uint64(members[k])
            in_earlier_words = 0
            for word in range(low_word, end_word):
                filled = configurations[row, word] & mask[word]
                bits = filled & movable[word]
                while bits:
                    lower_modes = ~bits & (bits - np.uint64(1))
                    mode = 64 * word + popcount(lower_modes)
                    removals[count, 0] = row
                    removals[count, 1] = mode - first_mode
                    removals[count, 2] = in_earlier_words + popcount(filled & lower_modes)
                    keys[count] = hashes[row] ^ by_mode[mode]
                    count += 1
                    bits &= bits - np.uint64(1)
                in_earlier_words += popcount(filled)

        size = 2
        while size < 2 * count:
            size *= 2
        last = np.uint64(size - 1)
        for slot in range(size):
            table[slot] = -1
        for entry in range(count):
            place = keys[entry] & last
            while table[place] >= 0 and keys[np.uint64(table[place])] != keys[entry]:
                place = (place + np.uint64(1)) & last
            other = removals[entry, 3] = table[place]
            table[place] = entry
            while other >= 0:
                i, j = np.uint64(removals[entry, 1]), np.uint64(removals[other, 1])
                parity = removals[entry, 2] + removals[other, 2]
                _enter(elements, removals[entry, 0], removals[other, 0], terms[i, j], parity)
                _enter(elements, removals[other, 0], removals[entry, 0], terms[j, i], parity)
                other = removals[other, 3]


class Scatterings(NamedTuple):
    """The terms of the interaction that move electrons, ordered by their change of the impurity's state."""

    starts: np.ndarray  # those that flip the orbitals in the bits of f are from starts[f] to starts[f + 1]
    touched: np.ndarray  # these two are the masks of `Strings`, on the impurity's orbitals
    filled: np.ndarray
    flipped: np.ndarray  # these two are those on all modes
    crossed: np.ndarray
    is_negative: np.ndarray
    terms: np.ndarray  # their numbers


@kernel(allocates=False)
def enter_scatterings(
    elements: Elements, grouped: Groups, configurations: np.ndarray, states: np.ndarray, table: Scatterings
) -> None:
    """Enter the interaction's elements among rows with the same bath. `states` are those of the impurity."""
    members, starts = grouped
    for group in range(starts.size - 1):
        for k in range(starts[group], starts[group + 1]):
            row = members[k]
            soon = members[min(k + AHEAD, members.size - 1)]
            prefetch(configurations, soon * configurations.shape[1])
            prefetch(states, soon)
            if not elements.first <= row < elements.first + elements.cursors.size:
                continue
            for other in range(starts[group], starts[group + 1]):
                column = members[other]
                state = states[column]
                change = state ^ states[row]
                for t in range(table.starts[change], table.starts[change + 1]):
                    if state & table.touched[t] != table.filled[t]:
                        continue
                    parity = np.int64(table.is_negative[t])
                    mismatch = np.uint64(0)
                    for word in range(configurations.shape[1]):
                        source = configurations[column, word]
                        parity += popcount(source & table.crossed[t, word])
                        mismatch |= source ^ table.flipped[t, word] ^ configurations[row, word]
                    if mismatch == 0:
                        _enter(elements, row, column, table.terms[t], parity)
