"""Each effect as whole sentences, qualified by the other effects and by how its means were made."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from kronsep_core.analysis.analysis import attempt
from kronsep_core.analysis.effects import Effect, effects
from kronsep_core.report.parts.courses import Course
from kronsep_core.report.parts.wording import covariate_value, sentence
from kronsep_core.report.topics.anova.means import Means
from kronsep_core.report.topics.anova.sizes import Clause, EffectClauses
from kronsep_core.stats.anova.sizes import Size
from kronsep_core.stats.describe.shapes import Shape
from kronsep_core.text import listing, p_equals, plural_unit

_MOST_SHAPES = 4  # levels of a factor for which the shape along another is told


@dataclass(frozen=True, eq=False)
class Findings:
    """The sentences on the effects of one analysis. Blocks are allowed for, and are no finding."""

    means: Means

    @cached_property
    def tested(self) -> list[Effect]:
        return [effect for effect in effects(self.means.analysis) if not effect.is_block]

    @cached_property
    def clear(self) -> list[Effect]:
        return [effect for effect in self.tested if effect.is_clear]

    @cached_property
    def unclear(self) -> list[Effect]:
        """The main effect nearest to being clear, and then the rest by their p-values.

        One that crosses over in an interaction does matter, and is not here.
        """
        left = [e for e in self.tested if not e.is_clear and not self._is_hidden(e)]
        mains = [effect for effect in left if len(effect.names) == 1]
        return list(dict.fromkeys([*mains[:1], *left]))

    def is_told_by_level(self, effect: Effect) -> bool:
        """Whether a factor's shape is told for each level of another, and not on average."""
        factors = [self._unlike_courses(other)[0] for other in self.interactions(effect)]
        return len(effect.names) == 1 and effect.names[0] in factors

    def interactions(self, effect: Effect) -> list[Effect]:
        """The clear effects that include all of this one's factors, and more."""
        return [other for other in self.clear if set(effect.names) < set(other.names)]

    def reversal(self, effect: Effect) -> tuple[Effect, str] | None:
        """A clear interaction in which a main effect changes its sign, and where it does most."""
        size, levels = effect.size, self.means.anova.levels
        if size is None or len(effect.names) > 1:
            return None
        for interaction in sorted(self.interactions(effect), key=lambda e: len(e.names)):
            others = [name for name in interaction.names if name not in effect.names]
            if not set(others) <= set(levels):
                where = self._reversing_value(size, others[0]) if len(others) == 1 else ""
                if where:
                    return interaction, where
                continue
            own = attempt(partial(self.means.grid, [*size.pairs, *others], size.covariate))
            if own is None:
                continue
            for factor, (first, second) in size.pairs.items():
                own = own[levels[factor].index(second)] - own[levels[factor].index(first)]
            along = own * np.sign(size.estimate)
            if along.min() < 0:
                places = zip(others, np.unravel_index(along.argmin(), along.shape), strict=True)
                cell = {name: levels[name][i] for name, i in places}
                return interaction, self.means.words.at_all(cell)
        return None

    def told(self, effect: Effect) -> list[str]:
        """A clear effect; for an interaction, also each level's shape where the shapes differ."""
        words = self.means.words
        if not effect.size:
            name, p = words.names.crossed(effect.names), p_equals(effect.p)
            return [sentence(f"{name} has a clear effect on {words.response.noun} ({p})")]
        clauses = EffectClauses(self.means, effect, effect.size)
        if reversal := self.reversal(effect):
            ending = f", but that does not hold {reversal[1]}"
            return [self._whole(effect, clauses.on_average(), ending)]
        return [self._whole(effect, clauses.clear()), *self._shapes(effect)]

    def left_open(self, effect: Effect) -> str:
        """An effect that is not clear."""
        if effect.size:
            clauses = EffectClauses(self.means, effect, effect.size)
            return self._sentence(effect, clauses.unclear(averaged=self._averaged_over(effect)))
        name = self.means.words.names.crossed(effect.names)
        return sentence(f"{name} has no clear effect ({p_equals(effect.p)})")

    def untestable(self, effect: Effect) -> str:
        """An effect that is there, but that has no error."""
        words, data = self.means.words, self.means.analysis.data
        text = f"{words.response.noun} changes with {words.names.crossed(effect.names)}"
        if effect.size:
            text = EffectClauses(self.means, effect, effect.size).exact()
        return self._sentence(
            effect,
            f"{text}, with no scatter at all among the {plural_unit(data.unit_name)}, so there "
            "is no error to test it against",
        )

    def _reversing_value(self, size: Size, covariate: str) -> str:
        """ "at age 30": the end of a covariate's range at which a difference has the other sign."""
        ((factor, pair),) = size.pairs.items()
        slopes = self.means.grid([factor], covariate)
        first, second = (slopes[self.means.anova.levels[factor].index(level)] for level in pair)
        x, name = self.means.analysis.data.covariates[covariate], self.means.words.names[covariate]
        for end in (x.min(), x.max()):
            if (size.estimate + (second - first) * (end - x.mean())) * size.estimate < 0:
                return f"at {name.noun} {covariate_value(name, end, x.std())}"
        return ""

    def _is_hidden(self, effect: Effect) -> bool:
        """Whether an unclear effect lies in a clear interaction that says all there is to say."""
        wider = self.interactions(effect)
        if len(effect.names) > 1:
            return bool(wider)
        sized = (EffectClauses(self.means, other, other.size) for other in wider if other.size)
        return self.is_told_by_level(effect) or any(clauses.crossing for clauses in sized)

    def _unlike_courses(self, effect: Effect) -> tuple[str, dict[str, tuple[Shape, Course]]]:
        """The ordered factor of a two-way interaction, and its course at each level of the other.

        Both are empty unless the courses are of unlike kinds, such as a rise and a hump.
        """
        size, levels = effect.size, self.means.anova.levels
        if not size or len(size.pairs) != 2 or size.covariate:
            return "", {}
        factor, other = sorted(size.pairs, key=lambda name: not self.means.ordered(name))
        courses = {}
        for level in levels[other] if len(levels[other]) <= _MOST_SHAPES else ():
            if shape := self.means.shape(factor, {other: level}):
                course = self.means.course(factor, shape, {other: level})
                courses[self.means.words.at(other, level)] = shape, course
        erratic = (c for shape, c in courses.values() if shape.kind == "irregular")
        if any(course.differences[0].is_clear for course in erratic):
            return "", {}  # as in a long series of rings, where no few words give the shapes
        # The signs of the clear steps: (1,) is a rise, (1, −1) a hump, and () nothing clear.
        ways = {
            tuple(np.sign(step.value) for step in course.differences if step.is_clear)
            for _, course in courses.values()
        }
        turns = any(len(way) > 1 for way in ways)
        flat = not all(course.differences[0].is_clear for _, course in courses.values())
        return (factor, courses) if len(ways - {()}) > 1 or (turns and flat) else ("", {})

    def _shapes(self, effect: Effect) -> list[str]:
        found = []
        for where, (shape, course) in self._unlike_courses(effect)[1].items():
            text = course.no_pattern() if shape.kind == "irregular" else course.rises_and_falls()
            found.append(self._whole(effect, Clause(f"{where}, {text}")))
        return found

    def _averaged_over(self, effect: Effect) -> str:
        """The factors with which an effect clearly interacts."""
        data, names = self.means.analysis.data, self.means.words.names
        wider = dict.fromkeys(name for other in self.interactions(effect) for name in other.names)
        return listing(names[x].noun for x in wider if x not in (*effect.names, *data.covariates))

    def _whole(self, effect: Effect, clause: Clause, ending: str = "") -> str:
        """`clause` with what it is averaged over and adjusted to, and the raw means beside."""
        data, text = self.means.analysis.data, clause.text
        if over := self._averaged_over(effect):
            text += f", averaged over {over}"
        is_slope = bool(set(effect.names) & set(data.covariates))  # all groups share a slope
        if self.means.weighs_groups(effect.names) and not is_slope:
            text += ", with the groups weighted equally"
        if data.has_gaps and clause.raw:
            text += ", allowing for the gaps"
        return f"{self._sentence(effect, text + ending)} {clause.raw}".strip()

    def _sentence(self, effect: Effect, clause: str) -> str:
        if set(effect.names) & set(self.means.analysis.data.covariates):
            return sentence(clause)
        return self.means.words.adjusted_sentence(clause)
