"""Which of the tissues with a default conductivity another common name stands for."""

import re

# The first row with a word of the name wins, so "cerebellum white matter" is white matter.
# The words are those of SimNIBS, MIDA, BrainWeb, ROAST, FieldTrip, Brainstorm and brain2mesh.
_WORDS = {
    "air": "air background auditory+canal pharyngotympanic",
    "csf": "csf cerebrospinal ventricle ventricles cochlea semicircular",
    "blood": "blood artery arteries vein veins vessel vessels",
    "scalp": "scalp skin dermis epidermis mucosa gland+parotid gland+submandibular "
    "gland+sublingual soft+tissue softtissue connective",
    "cartilage": "cartilage intervertebral",
    "muscle": "muscle muscles tongue tendon",
    "fat": "fat adipose",
    "eye": "eye eyes eyeball eyeballs",
    "spongy": "spongy spongiosa cancellous diploe diploë marrow",
    "compact": "compact compacta cortical+bone table teeth",
    "skull": "skull bone bones mandible vertebra vertebrae",
    "white": "white wm whitematter callosum commissura peduncles chiasm tract nerve spinal+cord",
    "grey": "grey gray gm greymatter graymatter cortex glial thalamus hypothalamus hippocampus "
    "amygdala caudate putamen pallidus pallidum accumbens nigra mammillary pineal pituitary",
    "brain": "brain cerebrum cerebellum brainstem midbrain pons medulla dura",
}
# No healthy tissue conducts like these. An inner skull is a boundary, with brain inside it.
_UNLIKE = (
    "tumor tumour lesion edema oedema stroke scar defect hole opening implant plate cement graft "
    "electrode gel non not inner+skull"
)
# These lie on either side of the skull or along it, so they tell nothing of the layers.
_UNPLACED = "dura nerve spinal+cord cochlea semicircular connective vessel vessels artery arteries "
_UNPLACED += "vein veins"


def _has(name: str, known: str) -> bool:
    words = set(re.findall(r"[^\W\d_]+", name.casefold()))
    return any(words.issuperset(entry.split("+")) for entry in known.split())


def resembled(name: str) -> str | None:
    """The tissue whose conductivity suits this name, if it is a common one."""
    if _has(name, _UNLIKE) and not _has(name, "inner+table"):
        return None
    return next((tissue for tissue, known in _WORDS.items() if _has(name, known)), None)


def has_a_layer(name: str) -> bool:
    """Whether a tissue lies where the one that it resembles does."""
    return not _has(name, _UNPLACED)
