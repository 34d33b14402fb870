from stamps import source_hash

from popswitch_nb.course.documents import WIDGET_VIEW, before_save


def saved(*bundles):
    content = {"metadata": {"widgets": {}}, "cells": [{"outputs": [{"data": data} for data in bundles]}]}
    before_save(model={"type": "notebook", "content": content}, path="a.ipynb")
    return content["metadata"], [output["data"] for output in content["cells"][0]["outputs"]]


def test_saving_drops_an_explorers_widget_and_keeps_one_copy_of_its_picture():
    controls = {"data": {WIDGET_VIEW: {}, "text/plain": "Run"}, "metadata": {"popswitch": {"controls": True}}}
    still = {"data": {"text/html": "<img>", "image/png": "x"}, "metadata": {"popswitch": {"explorer": True}}}
    own = {"data": {"text/html": "<b>", "image/png": "y"}}
    content = {"metadata": {}, "cells": [{"outputs": [controls, still, own]}, {"cell_type": "markdown"}]}
    before_save(model={"type": "notebook", "content": content})
    code, prose = content["cells"]
    assert [output["data"] for output in code["outputs"]] == [
        {"image/png": "x"},
        {"text/html": "<b>", "image/png": "y"},
    ]
    assert "outputs" not in prose


def test_saving_spares_a_students_own_widget():
    own = {WIDGET_VIEW: {}, "image/png": "x"}  # as ipympl stores a figure
    assert saved(dict(own)) == ({"widgets": {}}, [own])


def test_the_hash_follows_code_and_not_prose():
    def stamp(code, prose):
        return source_hash(
            {"cells": [{"cell_type": "code", "source": code}, {"cell_type": "markdown", "source": prose}]}
        )

    assert stamp("a\nb", "x") == stamp(["a\n", "b"], "y") != stamp("a\nc", "x")
