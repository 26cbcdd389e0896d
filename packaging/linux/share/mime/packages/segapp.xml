<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-segapp-project">
    <comment>segapp project</comment>
    <sub-class-of type="application/zip"/>
    <icon name="segapp"/>
    <glob pattern="*.segapp"/>
  </mime-type>
</mime-info>
