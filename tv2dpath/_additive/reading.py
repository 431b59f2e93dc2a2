"""How to read a model's tables, in sentences for its workbook and its report."""

from .model import AdditiveModel

_SUMS = {
    "identity": "A prediction is the base, {base:.6g}, plus an effect from each term.",
    "log": "A prediction is the base, {base:.6g}, times a relativity from each term.",
    "logit": "The odds are the base, {base:.6g}, times an odds ratio from each term.",
    "log hazard": "The hazard ratio against the baseline is the product of one from each term.",
    "softmax": "Each label's score is its base, times an odds ratio from each of its terms.",
}
_SLOPES = {
    False: "Under a slope, the effect is that at the start: add slope * (value - start).",
    True: "Under a slope, the ratio is that at the start: times exp(slope * (value - start)).",
}
_ERRORS = (
    "The standard error se is on the scale of the link, and low and high are 95% limits. They take "
    "the bands as given. The bands were chosen from the same rows, so the true errors are larger."
)


def instructions(model: AdditiveModel, details: bool) -> list[str]:
    family, parts = model.family, model.parts
    sentences = [_SUMS[family.link_name].format(base=model.base_)]
    if len(parts) > 1:
        bases = "; ".join(f"{prefix}{part.base_:.6g}" for prefix, part in parts.items())
        sentences += [
            f"The bases are: {bases}.",
            "A label's probability is its share of all scores.",
        ]
    if (offset := model.origin.offset) is not None:
        how = "Multiply that by the exponential of" if family.has_link else "Add"
        sentences.append(f"{how} the offset, {offset}.")
    if family.link_name == "logit":
        label = "" if model.classes is None else f" of {model.classes[1]}"
        sentences.append(f"The probability{label} is odds / (1 + odds).")
    if family.name == "cox":
        sentences.append("The chance to survive to a time is the baseline's, to the power of that.")
    sentences.append("A value on a cut belongs to the lower band.")
    curves = {
        name: term.curve for own in parts.values() for name, term in own.terms.items() if term.curve
    }
    if curves:
        lines = ", ".join(name for name, curve in curves.items() if curve.is_open)
        sentences += [
            _SLOPES[family.has_link],
            "First hold the value between the band's start and its end"
            + (f", except in {lines}." if lines else "."),
        ]
    if any(f.axis and f.axis.scale.kind != "numbers" and f.name in curves for f in model.features):
        sentences.append("Slopes in dates and durations are per day.")
    return sentences + [_ERRORS] * details
