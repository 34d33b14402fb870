from popswitch_nb.course.documents import WIDGET_VIEW, before_save, source_hash


def saved(*bundles):
    content = {"metadata": {"widgets": {}}, "cells": [{"outputs": [{"data": data} for data in bundles]}]}
    before_save(model={"type": "notebook", "content": content}, path="a.ipynb")
    return content["metadata"], [output["data"] for output in content["cells"][0]["outputs"]]


def test_saving_leaves_an_explorer_as_its_picture():
    assert saved({WIDGET_VIEW: {}, "image/png": "x"}) == ({}, [{"image/png": "x"}])


def test_saving_spares_a_students_own_widget():
    assert saved({WIDGET_VIEW: {}}) == ({"widgets": {}}, [{WIDGET_VIEW: {}}])


def test_the_hash_follows_code_and_not_prose():
    def stamp(code, prose):
        return source_hash(
            {"cells": [{"cell_type": "code", "source": code}, {"cell_type": "markdown", "source": prose}]}
        )

    assert stamp("a\nb", "x") == stamp(["a\n", "b"], "y") != stamp("a\nc", "x")
