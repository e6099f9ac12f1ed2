<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.16-Białowieża" hasScaleBasedVisibilityFlag="0" maxScale="0" styleCategories="AllStyleCategories" minScale="1e+08">
  <flags>
    <Identifiable>1</Identifiable>
    <Removable>1</Removable>
    <Searchable>1</Searchable>
    <Private>0</Private>
  </flags>
  <temporal mode="0" fetchMode="0" enabled="0">
    <fixedRange>
      <start></start>
      <end></end>
    </fixedRange>
  </temporal>
  <customproperties>
    <Option type="Map">
      <Option name="gw_toolbox/result" value="{&quot;version&quot;: 3, &quot;bands&quot;: [{&quot;band&quot;: 2, &quot;title&quot;: &quot;Coefficient: x1&quot;, &quot;low&quot;: -1.2198584270387265, &quot;high&quot;: 0.9193329620897456, &quot;classes&quot;: [{&quot;low&quot;: -Infinity, &quot;high&quot;: -0.8, &quot;colour&quot;: &quot;#2166ac&quot;, &quot;label&quot;: &quot;below \u22120.8&quot;}, {&quot;low&quot;: -0.8, &quot;high&quot;: -0.4, &quot;colour&quot;: &quot;#4393c3&quot;, &quot;label&quot;: &quot;\u22120.8 to \u22120.4&quot;}, {&quot;low&quot;: -0.4, &quot;high&quot;: 0.0, &quot;colour&quot;: &quot;#92c5de&quot;, &quot;label&quot;: &quot;\u22120.4 to 0&quot;}, {&quot;low&quot;: 0.0, &quot;high&quot;: 0.4, &quot;colour&quot;: &quot;#f4a582&quot;, &quot;label&quot;: &quot;0 to 0.4&quot;}, {&quot;low&quot;: 0.4, &quot;high&quot;: 0.8, &quot;colour&quot;: &quot;#d6604d&quot;, &quot;label&quot;: &quot;0.4 to 0.8&quot;}, {&quot;low&quot;: 0.8, &quot;high&quot;: Infinity, &quot;colour&quot;: &quot;#b2182b&quot;, &quot;label&quot;: &quot;0.8 and above&quot;}]}, {&quot;band&quot;: 3, &quot;title&quot;: &quot;Coefficient: x2&quot;, &quot;low&quot;: -0.26840167003091026, &quot;high&quot;: 2.0827801167393334, &quot;classes&quot;: [{&quot;low&quot;: -Infinity, &quot;high&quot;: 0.0, &quot;colour&quot;: &quot;#92c5de&quot;, &quot;label&quot;: &quot;below 0&quot;}, {&quot;low&quot;: 0.0, &quot;high&quot;: 0.6, &quot;colour&quot;: &quot;#f4a582&quot;, &quot;label&quot;: &quot;0 to 0.6&quot;}, {&quot;low&quot;: 0.6, &quot;high&quot;: 1.2, &quot;colour&quot;: &quot;#d6604d&quot;, &quot;label&quot;: &quot;0.6 to 1.2&quot;}, {&quot;low&quot;: 1.2, &quot;high&quot;: Infinity, &quot;colour&quot;: &quot;#b2182b&quot;, &quot;label&quot;: &quot;1.2 and above&quot;}]}, {&quot;band&quot;: 1, &quot;title&quot;: &quot;Coefficient: intercept&quot;, &quot;low&quot;: 2.2855961446302295, &quot;high&quot;: 4.887225514295809, &quot;classes&quot;: [{&quot;low&quot;: -Infinity, &quot;high&quot;: 2.5, &quot;colour&quot;: &quot;#fdd0b5&quot;, &quot;label&quot;: &quot;below 2.5&quot;}, {&quot;low&quot;: 2.5, &quot;high&quot;: 3.0, &quot;colour&quot;: &quot;#f4a582&quot;, &quot;label&quot;: &quot;2.5 to 3&quot;}, {&quot;low&quot;: 3.0, &quot;high&quot;: 3.5, &quot;colour&quot;: &quot;#e4785c&quot;, &quot;label&quot;: &quot;3 to 3.5&quot;}, {&quot;low&quot;: 3.5, &quot;high&quot;: 4.0, &quot;colour&quot;: &quot;#a81529&quot;, &quot;label&quot;: &quot;3.5 to 4&quot;}, {&quot;low&quot;: 4.0, &quot;high&quot;: Infinity, &quot;colour&quot;: &quot;#67001f&quot;, &quot;label&quot;: &quot;4 and above&quot;}]}]}" type="QString"/>
      <Option name="identify/format" value="Value" type="QString"/>
    </Option>
  </customproperties>
  <pipe-data-defined-properties>
    <Option type="Map">
      <Option name="name" value="" type="QString"/>
      <Option name="properties"/>
      <Option name="type" value="collection" type="QString"/>
    </Option>
  </pipe-data-defined-properties>
  <pipe>
    <provider>
      <resampling zoomedInResamplingMethod="nearestNeighbour" zoomedOutResamplingMethod="nearestNeighbour" maxOversampling="2" enabled="false"/>
    </provider>
    <rasterrenderer nodataColor="" classificationMax="0.919332962089746" band="2" alphaBand="-1" classificationMin="-1.219858427038726" type="singlebandpseudocolor" opacity="1">
      <minMaxOrigin>
        <limits>None</limits>
        <extent>WholeRaster</extent>
        <statAccuracy>Estimated</statAccuracy>
        <cumulativeCutLower>0.02</cumulativeCutLower>
        <cumulativeCutUpper>0.98</cumulativeCutUpper>
        <stdDevFactor>2</stdDevFactor>
      </minMaxOrigin>
      <rastershader>
        <colorrampshader maximumValue="0.91933296208974558" colorRampType="DISCRETE" labelPrecision="6" classificationMode="1" minimumValue="-1.2198584270387265" clip="0">
          <item label="below −0.8" color="#2166ac" value="-0.8" alpha="255"/>
          <item label="−0.8 to −0.4" color="#4393c3" value="-0.4" alpha="255"/>
          <item label="−0.4 to 0" color="#92c5de" value="0" alpha="255"/>
          <item label="0 to 0.4" color="#f4a582" value="0.4" alpha="255"/>
          <item label="0.4 to 0.8" color="#d6604d" value="0.8" alpha="255"/>
          <item label="0.8 and above" color="#b2182b" value="inf" alpha="255"/>
          <rampLegendSettings useContinuousLegend="1" prefix="" orientation="2" suffix="" minimumLabel="" maximumLabel="" direction="0">
            <numericFormat id="basic">
              <Option type="Map">
                <Option name="decimal_separator" value="" type="QChar"/>
                <Option name="decimals" value="6" type="int"/>
                <Option name="rounding_type" value="0" type="int"/>
                <Option name="show_plus" value="false" type="bool"/>
                <Option name="show_thousand_separator" value="true" type="bool"/>
                <Option name="show_trailing_zeros" value="false" type="bool"/>
                <Option name="thousand_separator" value="" type="QChar"/>
              </Option>
            </numericFormat>
          </rampLegendSettings>
        </colorrampshader>
      </rastershader>
    </rasterrenderer>
    <brightnesscontrast gamma="1" brightness="0" contrast="0"/>
    <huesaturation colorizeOn="0" grayscaleMode="0" colorizeGreen="128" saturation="0" colorizeStrength="100" invertColors="0" colorizeRed="255" colorizeBlue="128"/>
    <rasterresampler maxOversampling="2"/>
    <resamplingStage>resamplingFilter</resamplingStage>
  </pipe>
  <blendMode>0</blendMode>
</qgis>
