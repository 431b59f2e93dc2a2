"""How to read a model's tables, in sentences for its workbook and its report."""

from .model import AdditiveModel

_SUMS = {
    "identity": "A prediction is the base, {base:.6g}, plus an effect from each term.",
    "log": "A prediction is the base, {base:.6g}, times a relativity from each term.",
    "logit": "The odds are the base, {base:.6g}, times an odds ratio from each term.",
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
    family, sentences = model.family, [_SUMS[model.family.link_name].format(base=model.base_)]
    if (offset := model.origin.offset) is not None:
        how = "Multiply that by the exponential of" if family.has_link else "Add"
        sentences.append(f"{how} the offset, {offset}.")
    if family.link_name == "logit":
        label = "" if model.classes is None else f" of {model.classes[1]}"
        sentences.append(f"The probability{label} is odds / (1 + odds).")
    sentences.append("A value on a cut belongs to the lower band.")
    curves = {name: term.curve for name, term in model.terms.items() if term.curve}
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
