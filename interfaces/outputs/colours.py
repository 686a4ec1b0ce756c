"""The names and colours of `aseg` and `aparcaseg`, in the formats of three viewers."""

from ...stages.cortex import all_named_codes


def colour_tables() -> dict[str, str]:
    """Each file's text, by its name."""
    # Freeview's last number is the transparency. FSLeyes has colours from 0 to 1, and no comments.
    freeview, fsleyes = ["0 Unknown 0 0 0 0"], []
    # ITK-SNAP's last three are the opacity, and whether the label shows in slices and in 3-D.
    itksnap = ["# ITK-SnAP Label Description File", '0 0 0 0 0 0 0 "Clear Label"']
    for code, name, colour in all_named_codes():
        red, green, blue = bytes.fromhex(colour[1:])
        freeview.append(f"{code} {name} {red} {green} {blue} 0")
        fsleyes.append(f"{code} {red / 255:.5f} {green / 255:.5f} {blue / 255:.5f} {name}")
        itksnap.append(f'{code} {red} {green} {blue} 1 1 1 "{name}"')
    files = {"freeview.txt": freeview, "fsleyes.lut": fsleyes, "itksnap.txt": itksnap}
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}
