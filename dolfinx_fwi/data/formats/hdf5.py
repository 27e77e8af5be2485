"""What the readers of HDF5 files share."""

import h5py

from dolfinx_fwi.runtime.errors import InputError


def require_filters(dataset: h5py.Dataset) -> None:
    """Refuse by name a dataset that is packed in a way which this HDF5 cannot undo."""
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(number)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{dataset.name} is packed with the HDF5 filter {code} "
                f"{name.decode('ascii', 'replace')}, which is not installed. Set HDF5_PLUGIN_PATH "
                "to a folder that has it, or save the file without compression."
            )
