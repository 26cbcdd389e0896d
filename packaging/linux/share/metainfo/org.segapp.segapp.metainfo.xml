<?xml version="1.0" encoding="UTF-8"?>
<component type="desktop-application">
  <id>org.segapp.segapp</id>
  <name>segapp</name>
  <summary>Segment images with a few strokes</summary>
  <metadata_license>CC0-1.0</metadata_license>
  <project_license>MIT</project_license>
  <description>
    <p>
      Paint a few strokes on a picture and watch its regions settle. Boxes, pins and area limits
      steer the result, and every stroke corrects it at once.
    </p>
    <ul>
      <li>Label a folder of images, and export it as COCO, YOLO, VOC, CVAT or LabelMe</li>
      <li>Count and measure particles in micrographs</li>
      <li>Cut an object out of a photo, with a soft edge</li>
    </ul>
  </description>
  <launchable type="desktop-id">segapp.desktop</launchable>
  <provides>
    <binary>segapp</binary>
    <mediatype>application/x-segapp-project</mediatype>
  </provides>
  <content_rating type="oars-1.1"/>
  <releases/>
</component>
